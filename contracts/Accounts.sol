// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuard} from "@openzeppelin/contracts/utils/ReentrancyGuard.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Role, Tally, Terms} from "./Types.sol";
import {IAccounts} from "./interfaces/IAccounts.sol";
import {ICommunity} from "./interfaces/ICommunity.sol";
import {Bits} from "./libraries/Bits.sol";
import {Calendar} from "./libraries/Calendar.sol";
import {Reserves} from "./libraries/Reserves.sol";

// Immutables are in capitals, like constants.
// slither-disable-start naming-convention

/// @notice Balances, and payment by bank transfer or in a token. See IAccounts.
contract Accounts is IAccounts, ReentrancyGuard {
    using Calendar for Terms;
    using Reserves for uint256;
    using SafeCast for int256;
    using SafeCast for uint256;
    using SafeERC20 for IERC20Metadata;

    /// @dev In all three structs, `opened` keeps the word from being zero. Else the first settlement
    /// of a large community would pay for a fresh word for every member, and not fit a block.
    struct Account {
        int184 balanceNano;
        // Settled periods in which a reading is missing, and those of them that are final.
        uint32 gaps;
        uint32 finalGaps;
        bool opened;
    }

    /// @dev Kept only with a token. What a balance has beyond these two may still be corrected.
    struct Purse {
        // The tokens that are the account's own: paid in, or its share of collected bills.
        int96 depositNano;
        // What final bills still owe the account, or (negative) what it has not paid of them.
        int152 claimNano;
        bool opened;
    }

    /// @dev Kept only with a token. Reserves.sol says what is reserved.
    struct Reserve {
        // For periods that are not final.
        int144 openNano;
        // For readings that are missing for good.
        int104 lostNano;
        bool opened;
    }

    uint16 public constant GRID = type(uint16).max;
    uint16 public constant COMMON = type(uint16).max - 1;
    /// @notice With a token, the least `keyDelay`, in the chain's own time.
    uint256 public constant MIN_KEY_DELAY = 7 days;

    ICommunity public immutable COMMUNITY;
    /// @notice Zero where payment is by bank transfer.
    IERC20Metadata public immutable TOKEN;
    /// @notice A member that owes more than this cannot place buy orders.
    uint128 public immutable CREDIT_LIMIT_NANO;
    /// @dev `UNITS` of the token are worth `NANO`. One of the two is 1.
    uint256 private immutable UNITS;
    uint256 private immutable NANO;

    mapping(uint16 account => Account) public accountOf;
    mapping(uint16 account => Purse) public purseOf;
    mapping(uint16 account => Reserve) public reserveOf;
    /// @notice The references of bank transfers, and the hashes of invoices.
    mapping(bytes32 hash => bool) public isRecorded;
    /// @inheritdoc IAccounts
    int256 public cashNano;
    /// @notice Tokens taken for final bills that no creditor has yet: what rounding left over.
    int256 public collectedNano;

    modifier onlySettlement() {
        require(msg.sender == COMMUNITY.links().settlement, NotAllowed());
        _;
    }

    modifier onlyTreasurer() {
        COMMUNITY.requireHolder(Role.Treasurer, msg.sender);
        _;
    }

    modifier withToken(bool wanted) {
        require(hasToken() == wanted, WrongPaymentMode());
        _;
    }

    constructor(ICommunity community, IERC20Metadata token, uint128 creditLimitNano) {
        COMMUNITY = community;
        TOKEN = token;
        CREDIT_LIMIT_NANO = creditLimitNano;
        uint256 decimals = 9;
        if (address(token) != address(0)) {
            Terms memory terms = community.terms();
            require(
                uint256(terms.keyDelay) * terms.chainSeconds >= MIN_KEY_DELAY * terms.marketSeconds,
                KeyDelayTooShort()
            );
            decimals = token.decimals();
        }
        (UNITS, NANO) =
            decimals > 9 ? (10 ** (decimals - 9), uint256(1)) : (1, 10 ** (9 - decimals));
        accountOf[GRID].opened = true;
        accountOf[COMMON].opened = true;
        emit PaymentTerms(address(token), creditLimitNano);
    }

    // From the other contracts

    /// @inheritdoc IAccounts
    function open(uint16 first, uint16 stop) external {
        require(msg.sender == address(COMMUNITY), NotAllowed());
        for (uint16 member = first; member < stop; ++member) {
            accountOf[member].opened = true;
            if (hasToken()) (purseOf[member].opened, reserveOf[member].opened) = (true, true);
        }
    }

    /// @inheritdoc IAccounts
    function charge(Tally calldata tally, Tally calldata previous) external onlySettlement {
        (int256[] calldata bills, uint256[] calldata gaps) = (tally.billNano, tally.gaps);
        (int256[] calldata oldBills, uint256[] calldata oldGaps) =
            (previous.billNano, previous.gaps);
        int256 chargedNano = 0;
        for (uint16 member = 0; member < bills.length; ++member) {
            Account storage account = accountOf[member];
            int256 billNano = bills[member];
            bool hadGap = false;
            if (member < oldBills.length) {
                billNano -= oldBills[member];
                hadGap = Bits.has(oldGaps, member);
            }
            // A word that is restored and then changed again costs a second full write.
            if (Bits.has(gaps, member) != hadGap) {
                account.gaps = hadGap ? account.gaps - 1 : account.gaps + 1;
            }
            account.balanceNano -= billNano.toInt184();
            chargedNano += billNano;
        }
        int256 gridNano = tally.gridNano - previous.gridNano;
        int256 communityNano = tally.communityNano - previous.communityNano;
        require(chargedNano == gridNano + communityNano, Unbalanced());
        accountOf[GRID].balanceNano += gridNano.toInt184();
        accountOf[COMMON].balanceNano += communityNano.toInt184();
        if (hasToken()) replaceReserves(tally, previous);
    }

    /// @inheritdoc IAccounts
    function collect(Tally calldata tally) external onlySettlement withToken(true) {
        int256 takenNano = claim(GRID, tally.gridNano) + claim(COMMON, tally.communityNano);
        reserve(GRID, -debt(tally.gridNano));
        reserve(COMMON, -debt(tally.communityNano));
        (int256[] calldata bills, uint256[] calldata reserves) = (tally.billNano, tally.reserves);
        for (uint16 member = 0; member < bills.length; ++member) {
            takenNano += claim(member, -bills[member]);
            reserve(member, -reserves[member].totalNano());
            if (Bits.has(tally.gaps, member)) {
                ++accountOf[member].finalGaps;
                reserveOf[member].lostNano += reserves[member].holdNano().toInt104();
            }
        }
        shareOut(takenNano);
    }

    // By bank transfer

    /// @inheritdoc IAccounts
    function recordPayment(
        uint16 account,
        int128 amountNano,
        bytes32 referenceHash,
        uint40 bookedAt
    ) external onlyTreasurer withToken(false) {
        recordOnce(referenceHash);
        pay(account, amountNano, referenceHash, bookedAt);
    }

    /// @inheritdoc IAccounts
    function postInvoices(Invoice[] calldata invoices) external onlyTreasurer withToken(false) {
        (uint256 time, uint16 members) = (currentTime(), COMMUNITY.memberCount());
        for (uint256 i = 0; i < invoices.length; ++i) {
            Invoice calldata invoice = invoices[i];
            require(invoice.member < members, UnknownAccount(invoice.member));
            recordOnce(invoice.invoiceHash);
            int184 amountNano = int184(invoice.vatNano) + invoice.feeNano;
            accountOf[invoice.member].balanceNano -= amountNano;
            accountOf[COMMON].balanceNano += amountNano;
            emit Invoiced(time, invoice);
        }
    }

    // In the token

    /// @inheritdoc IAccounts
    function deposit(uint16 account, uint256 units) external withToken(true) nonReentrant {
        int256 amountNano = toNano(units);
        pay(account, amountNano, 0, 0);
        // All tokens together fit one deposit, so that sharing them out can never overflow.
        require(-cashNano <= type(int96).max, BadAmount());
        purseOf[account].depositNano += amountNano.toInt96();
        int256 takenNano = claim(account, 0);
        if (takenNano > 0) shareOut(takenNano);

        // A token that keeps a fee would leave this contract short: now if the fee comes out of
        // what arrives, and at each withdrawal if it comes from the sender.
        (uint256 held, uint256 owned) =
            (TOKEN.balanceOf(address(this)), TOKEN.balanceOf(msg.sender));
        TOKEN.safeTransferFrom(msg.sender, address(this), units);
        require(TOKEN.balanceOf(address(this)) >= held + units, TokenKeepsFee());
        require(TOKEN.balanceOf(msg.sender) + units >= owned, TokenKeepsFee());
    }

    /// @inheritdoc IAccounts
    function withdraw(uint16 account, uint256 units) external withToken(true) nonReentrant {
        if (account == GRID) COMMUNITY.requireHolder(Role.GridPayee, msg.sender);
        else if (account == COMMON) COMMUNITY.requireHolder(Role.CommunityPayee, msg.sender);
        else require(msg.sender == COMMUNITY.keyOf(account), NotAllowed());
        int256 amountNano = toNano(units);
        int256 mostNano = withdrawableNano(account);
        require(amountNano <= mostNano, AboveWithdrawable(mostNano));

        purseOf[account].depositNano -= amountNano.toInt96();
        pay(account, -amountNano, 0, 0);
        TOKEN.safeTransfer(msg.sender, units);
    }

    /// @inheritdoc IAccounts
    function excuseGaps(uint16 member) external withToken(true) onlyTreasurer {
        Account storage account = accountOf[member];
        require(account.finalGaps > 0, NothingToExcuse(member));
        account.gaps -= account.finalGaps;
        account.finalGaps = 0;
        reserveOf[member].lostNano = 0;
        emit GapsExcused(member, currentTime());
    }

    // Views

    /// @inheritdoc IAccounts
    function mayBuy(uint16 member) external view returns (bool) {
        return CREDIT_LIMIT_NANO == type(uint128).max
            || accountOf[member].balanceNano + int256(uint256(CREDIT_LIMIT_NANO)) >= 0;
    }

    /// @inheritdoc IAccounts
    function balances()
        external
        view
        returns (int256[] memory memberNano, int256 gridNano, int256 communityNano, int256 cash)
    {
        memberNano = new int256[](COMMUNITY.memberCount());
        for (uint16 member = 0; member < memberNano.length; ++member) {
            memberNano[member] = accountOf[member].balanceNano;
        }
        return (memberNano, accountOf[GRID].balanceNano, accountOf[COMMON].balanceNano, cashNano);
    }

    /// @inheritdoc IAccounts
    function withdrawableNano(uint16 account) public view returns (int256) {
        if (currentTime() < COMMUNITY.heldUntil(account)) return 0;
        (Purse memory purse, Reserve memory reserved) = (purseOf[account], reserveOf[account]);
        // A claim that nobody has paid yet still covers a reserve: the two would be set off.
        int256 freeNano =
            int256(purse.depositNano) + purse.claimNano - reserved.openNano - reserved.lostNano;
        return SignedMath.max(SignedMath.min(freeNano, purse.depositNano), 0);
    }

    /// @inheritdoc IAccounts
    function hasToken() public view returns (bool) {
        return address(TOKEN) != address(0);
    }

    function pay(uint16 account, int256 amountNano, bytes32 referenceHash, uint40 bookedAt)
        private
    {
        require(accountOf[account].opened, UnknownAccount(account));
        require(amountNano != 0, BadAmount());
        accountOf[account].balanceNano += amountNano.toInt184();
        cashNano -= amountNano;
        emit Paid(account, currentTime(), amountNano, referenceHash, bookedAt);
    }

    function recordOnce(bytes32 hash) private {
        require(hash != 0 && !isRecorded[hash], BadReference());
        isRecorded[hash] = true;
    }

    function replaceReserves(Tally calldata tally, Tally calldata previous) private {
        (uint256[] calldata reserves, uint256[] calldata old) = (tally.reserves, previous.reserves);
        for (uint16 member = 0; member < reserves.length; ++member) {
            int256 oldNano = member < old.length ? old[member].totalNano() : int256(0);
            reserve(member, reserves[member].totalNano() - oldNano);
        }
        reserve(GRID, debt(tally.gridNano) - debt(previous.gridNano));
        reserve(COMMON, debt(tally.communityNano) - debt(previous.communityNano));
    }

    function reserve(uint16 account, int256 moreNano) private {
        if (moreNano != 0) reserveOf[account].openNano += moreNano.toInt144();
    }

    /// @dev Adds to a claim, and pays what is then owed from the account's own deposit.
    function claim(uint16 account, int256 earnedNano) private returns (int256 takenNano) {
        Purse storage purse = purseOf[account];
        int256 claimNano = purse.claimNano + earnedNano;
        takenNano = SignedMath.min(debt(claimNano), purse.depositNano);
        purse.depositNano -= takenNano.toInt96();
        purse.claimNano = (claimNano + takenNano).toInt152();
    }

    /// @dev Shares what was collected among all creditors, in proportion to their claims and rounded
    /// down. The claims sum to what was collected, so nobody gets more than its own.
    function shareOut(int256 takenNano) private {
        int256 potNano = collectedNano + takenNano;
        uint256 accounts = COMMUNITY.memberCount() + uint256(2);
        int256 creditNano = 0;
        for (uint256 place = 0; place < accounts; ++place) {
            creditNano += SignedMath.max(purseAt(place).claimNano, 0);
        }
        int256 leftNano = potNano;
        for (uint256 place = 0; place < accounts; ++place) {
            Purse storage purse = purseAt(place);
            if (purse.claimNano <= 0) continue;
            int96 shareNano = SafeCast.toInt96(purse.claimNano * potNano / creditNano);
            purse.claimNano -= shareNano;
            purse.depositNano += shareNano;
            leftNano -= shareNano;
        }
        collectedNano = leftNano;
    }

    /// @dev Every purse in one row: the community's, the grid's, and then the members'.
    function purseAt(uint256 place) private view returns (Purse storage) {
        return purseOf[SafeCast.toUint16((place + COMMON) % 2 ** 16)];
    }

    function toNano(uint256 units) private view returns (int256) {
        require(units % UNITS == 0, BadAmount());
        return (units * NANO / UNITS).toInt256();
    }

    function currentTime() private view returns (uint256) {
        return COMMUNITY.terms().time();
    }

    function debt(int256 creditNano) private pure returns (int256) {
        return SignedMath.max(-creditNano, 0);
    }
}
// slither-disable-end naming-convention
