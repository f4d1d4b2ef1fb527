// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ReentrancyGuard} from "@openzeppelin/contracts/utils/ReentrancyGuard.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Community} from "./Community.sol";
import {Role, Tally, Terms} from "./Types.sol";
import {Bits} from "./libraries/Bits.sol";
import {Calendar} from "./libraries/Calendar.sol";

// Immutables are in capitals, like constants.
// slither-disable-start naming-convention

/// @notice Balances, and payment by bank transfer or in a token. A positive balance is a credit.
///
/// Invariants, after every transaction:
/// - The members', the grid's and the community's balances and `cashNano` sum to zero.
/// - With a token, this contract holds at least all unspent deposits plus `collectedNano`.
/// - All claims sum to `collectedNano`, so credit is paid only out of bills that were collected.
contract Accounts is ReentrancyGuard {
    using Calendar for Terms;
    using SafeCast for int256;
    using SafeCast for uint256;
    using SafeERC20 for IERC20Metadata;

    /// @dev `opened` keeps the word from being zero. Else the first settlement of a large community
    /// would pay for a fresh word for every member, and not fit a block.
    struct Account {
        int184 balanceNano;
        // Settled periods in which a reading is missing, and those of them that are final.
        uint32 gaps;
        uint32 finalGaps;
        bool opened;
    }

    /// @dev Kept only with a token. What a balance has beyond these two may still be corrected.
    struct Purse {
        int96 depositNano;
        // What final bills have earned the account, or (negative) what it has not yet paid of them.
        int152 claimNano;
        bool opened;
    }

    /// @notice Accounts are members' numbers, and these two.
    uint16 public constant GRID = type(uint16).max;
    uint16 public constant COMMON = type(uint16).max - 1;

    Community public immutable COMMUNITY;
    /// @notice Zero where payment is by bank transfer.
    IERC20Metadata public immutable TOKEN;
    /// @notice A member that owes more than this cannot place buy orders.
    uint128 public immutable CREDIT_LIMIT_NANO;
    /// @dev `UNITS` of the token are worth `NANO`. One of the two is 1.
    uint256 private immutable UNITS;
    uint256 private immutable NANO;

    mapping(uint16 account => Account) public accountOf;
    mapping(uint16 account => Purse) public purseOf;
    mapping(bytes32 referenceHash => bool) public isRecorded;
    /// @notice The other side of every payment: minus all that was paid in, plus all paid out.
    int256 public cashNano;
    /// @notice Tokens taken for final bills and not yet paid out.
    int256 public collectedNano;

    // It is logged once, so there is nothing to filter.
    // slither-disable-next-line unindexed-event-address
    event PaymentTerms(address token, uint128 creditLimitNano);
    /// @dev Positive is paid in. Token transfers have no reference.
    event Paid(uint16 indexed account, uint256 time, int256 amountNano, bytes32 referenceHash);
    event GapsExcused(uint16 indexed member, uint256 time);

    error NotAllowed();
    error WrongPaymentMode();
    error UnknownAccount(uint16 account);
    error BadAmount();
    error BadReference();
    error TokenKeepsFee();
    error NothingToExcuse(uint16 member);
    error AboveWithdrawable(int256 withdrawableNano);

    modifier onlySettlement() {
        require(msg.sender == COMMUNITY.links().settlement, NotAllowed());
        _;
    }

    modifier withToken() {
        require(hasToken(), WrongPaymentMode());
        _;
    }

    constructor(Community community, IERC20Metadata token, uint128 creditLimitNano) {
        COMMUNITY = community;
        TOKEN = token;
        CREDIT_LIMIT_NANO = creditLimitNano;
        uint256 decimals = address(token) == address(0) ? 9 : token.decimals();
        (UNITS, NANO) =
            decimals > 9 ? (10 ** (decimals - 9), uint256(1)) : (1, 10 ** (9 - decimals));
        accountOf[GRID].opened = true;
        accountOf[COMMON].opened = true;
        emit PaymentTerms(address(token), creditLimitNano);
    }

    // From the other contracts

    function open(uint16 first, uint16 stop) external {
        require(msg.sender == address(COMMUNITY), NotAllowed());
        for (uint16 member = first; member < stop; ++member) {
            accountOf[member].opened = true;
            if (hasToken()) purseOf[member].opened = true;
        }
    }

    /// @notice Move every balance by the difference between two versions of a period's bills.
    function charge(Tally calldata tally, Tally calldata previous) external onlySettlement {
        (int256[] calldata bills, uint256[] calldata gaps) = (tally.billNano, tally.gaps);
        (int256[] calldata oldBills, uint256[] calldata oldGaps) =
            (previous.billNano, previous.gaps);
        for (uint256 member = 0; member < bills.length; ++member) {
            // A member's number is below 2^16.
            // forge-lint: disable-next-line(unsafe-typecast)
            Account storage account = accountOf[uint16(member)];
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
        }
        accountOf[GRID].balanceNano += (tally.gridNano - previous.gridNano).toInt184();
        accountOf[COMMON].balanceNano += (tally.communityNano - previous.communityNano).toInt184();
    }

    /// @notice Turn a period's final bills into claims, and pay them from deposits.
    function collect(Tally calldata tally) external onlySettlement withToken {
        int256 takenNano = claim(GRID, tally.gridNano) + claim(COMMON, tally.communityNano);
        for (uint16 member = 0; member < tally.billNano.length; ++member) {
            takenNano += claim(member, -tally.billNano[member]);
            if (Bits.has(tally.gaps, member)) ++accountOf[member].finalGaps;
        }
        collectedNano += takenNano;
    }

    // By bank transfer

    /// @notice Record a transfer that has happened: positive came in, negative went out.
    function recordPayment(uint16 account, int128 amountNano, bytes32 referenceHash) external {
        COMMUNITY.requireHolder(Role.Treasurer, msg.sender);
        require(!hasToken(), WrongPaymentMode());
        require(referenceHash != 0 && !isRecorded[referenceHash], BadReference());
        isRecorded[referenceHash] = true;
        pay(account, amountNano, referenceHash);
    }

    // In the token

    /// @notice Anyone may deposit for any account. `units` are the token's, worth a whole nano.
    function deposit(uint16 account, uint256 units) external withToken nonReentrant {
        int256 amountNano = toNano(units);
        purseOf[account].depositNano += amountNano.toInt96();
        collectedNano += claim(account, 0);
        pay(account, amountNano, 0);

        // A token that keeps a fee would leave this contract short: now if the fee comes out of
        // what arrives, and at each withdrawal if it comes from the sender.
        (uint256 held, uint256 owned) =
            (TOKEN.balanceOf(address(this)), TOKEN.balanceOf(msg.sender));
        TOKEN.safeTransferFrom(msg.sender, address(this), units);
        require(TOKEN.balanceOf(address(this)) >= held + units, TokenKeepsFee());
        require(TOKEN.balanceOf(msg.sender) + units >= owned, TokenKeepsFee());
    }

    /// @notice Send an account's money to its owner: the member's key, or the account's payee.
    function withdraw(uint16 account, uint256 units) external withToken nonReentrant {
        if (account == GRID) COMMUNITY.requireHolder(Role.GridPayee, msg.sender);
        else if (account == COMMON) COMMUNITY.requireHolder(Role.CommunityPayee, msg.sender);
        else require(msg.sender == COMMUNITY.keyOf(account), NotAllowed());
        int256 amountNano = toNano(units);
        int256 mostNano = withdrawableNano(account);
        require(amountNano <= mostNano, AboveWithdrawable(mostNano));

        Purse storage purse = purseOf[account];
        int256 creditNano = SignedMath.max(amountNano - purse.depositNano, 0);
        purse.depositNano -= (amountNano - creditNano).toInt96();
        purse.claimNano -= creditNano.toInt152();
        collectedNano -= creditNano;
        pay(account, -amountNano, 0);
        TOKEN.safeTransfer(msg.sender, units);
    }

    /// @notice Release credit that is held for readings which can no longer be posted. It takes the
    /// treasurer, because withholding a reading until corrections close must not pay.
    function excuseGaps(uint16 member) external withToken {
        COMMUNITY.requireHolder(Role.Treasurer, msg.sender);
        Account storage account = accountOf[member];
        require(account.finalGaps > 0, NothingToExcuse(member));
        account.gaps -= account.finalGaps;
        account.finalGaps = 0;
        emit GapsExcused(member, COMMUNITY.terms().time());
    }

    // Views

    /// @notice The unspent deposit and the final credit, less what is owed on bills not yet final.
    function withdrawableNano(uint16 account) public view returns (int256) {
        Purse memory purse = purseOf[account];
        int256 finalNano = int256(purse.depositNano) + purse.claimNano;
        int256 creditNano = accountOf[account].gaps > 0
            ? int256(0)
            : SignedMath.min(purse.claimNano, collectedNano);
        int256 coveredNano = SignedMath.min(finalNano, accountOf[account].balanceNano);
        return SignedMath.max(SignedMath.min(purse.depositNano + creditNano, coveredNano), 0);
    }

    function mayBuy(uint16 member) external view returns (bool) {
        return CREDIT_LIMIT_NANO == type(uint128).max
            || accountOf[member].balanceNano + int256(uint256(CREDIT_LIMIT_NANO)) >= 0;
    }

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

    function pay(uint16 account, int256 amountNano, bytes32 referenceHash) private {
        require(accountOf[account].opened, UnknownAccount(account));
        require(amountNano != 0, BadAmount());
        accountOf[account].balanceNano += amountNano.toInt184();
        cashNano -= amountNano;
        emit Paid(account, COMMUNITY.terms().time(), amountNano, referenceHash);
    }

    /// @dev Adds to a claim, and pays what is then owed from the account's own deposit.
    function claim(uint16 account, int256 earnedNano) private returns (int256 takenNano) {
        Purse storage purse = purseOf[account];
        int256 claimNano = purse.claimNano + earnedNano;
        takenNano = SignedMath.min(SignedMath.max(-claimNano, 0), purse.depositNano);
        purse.depositNano -= takenNano.toInt96();
        purse.claimNano = (claimNano + takenNano).toInt152();
    }

    function toNano(uint256 units) private view returns (int256) {
        require(units % UNITS == 0, BadAmount());
        return (units * NANO / UNITS).toInt256();
    }

    function hasToken() private view returns (bool) {
        return address(TOKEN) != address(0);
    }
}
// slither-disable-end naming-convention
