// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Accounts} from "../../../contracts/Accounts.sol";
import {Links, Role, Tally, Terms} from "../../../contracts/Types.sol";
import {ICommunity} from "../../../contracts/interfaces/ICommunity.sol";
import {VM} from "./Vm.sol";

/// @notice Accounts whose state the proof can choose.
contract OpenAccounts is Accounts {
    struct Holding {
        int184 balanceNano;
        int96 depositNano;
        int152 claimNano;
        int144 reservedNano;
    }

    constructor(address proof) Accounts(ICommunity(proof), IERC20Metadata(proof), 0) {}

    function set(uint16 account, Holding calldata holding) external {
        accountOf[account] = Account(holding.balanceNano, 0, 0, true);
        purseOf[account] = Purse(holding.depositNano, holding.claimNano, true);
        reserveOf[account] = Reserve(holding.reservedNano, 0, true);
    }

    function setTotals(int128 cash, int128 collected) external {
        (cashNano, collectedNano) = (cash, collected);
    }

    function get(uint16 account) external view returns (int256, int256, int256) {
        return
            (
                accountOf[account].balanceNano,
                purseOf[account].depositNano,
                purseOf[account].claimNano
            );
    }
}

/// @notice From any state, each call moves both sides of every invariant in IAccounts by the same
/// amount, or reverts. The invariants hold at the start, where all is zero, and so for ever.
/// @dev This contract also plays the community, the settlement and the token, and holds every key.
contract Solvency {
    uint16 private constant MEMBERS = 1;
    uint16 private constant GRID = type(uint16).max;
    uint16 private constant COMMON = GRID - 1;

    OpenAccounts private _accounts;
    mapping(address => uint256) public balanceOf;

    function setUp() external {
        _accounts = new OpenAccounts(address(this));
    }

    function check_a_withdrawal_takes_only_its_own_free_deposit(
        OpenAccounts.Holding calldata own,
        int128[2] calldata totals,
        uint96 held,
        uint96 units
    ) external {
        start(own, totals, held);
        _accounts.withdraw(0, units);
        (int256 balance, int256 deposit, int256 claim) = _accounts.get(0);
        unchecked {
            int256 amount = int256(uint256(units));
            assert(balanceOf[address(_accounts)] == uint256(held) - units);
            assert(deposit == own.depositNano - amount);
            assert(balance == own.balanceNano - amount);
            assert(_accounts.cashNano() == totals[0] + amount);
            assert(claim == own.claimNano);
            assert(_accounts.collectedNano() == totals[1]);
            assert(deposit >= 0);
            assert(amount <= int256(own.depositNano) + own.claimNano - own.reservedNano);
        }
    }

    function check_a_deposit_without_a_debt_is_kept_whole(
        OpenAccounts.Holding calldata own,
        int128[2] calldata totals,
        uint96 held,
        uint96 units
    ) external {
        start(own, totals, held);
        VM.assume(own.claimNano >= 0);
        _accounts.deposit(0, units);
        (int256 balance, int256 deposit, int256 claim) = _accounts.get(0);
        unchecked {
            int256 amount = int256(uint256(units));
            assert(balanceOf[address(_accounts)] == uint256(held) + units);
            assert(deposit == own.depositNano + amount);
            assert(balance == own.balanceNano + amount);
            assert(_accounts.cashNano() == totals[0] - amount);
            assert(claim == own.claimNano);
            assert(_accounts.collectedNano() == totals[1]);
        }
    }

    function check_bills_balance_and_move_no_token(
        OpenAccounts.Holding calldata own,
        int128[2] calldata totals,
        uint96 held,
        int128[3] calldata bills
    ) external {
        start(own, totals, held);
        Tally memory none;
        _accounts.charge(tallyOf(bills), none);
        (int256 balance, int256 deposit, int256 claim) = _accounts.get(0);
        (int256 grid,,) = _accounts.get(GRID);
        (int256 common,,) = _accounts.get(COMMON);
        unchecked {
            assert(bills[0] == int256(bills[1]) + bills[2]);
            assert(balance == int256(own.balanceNano) - bills[0]);
            assert(grid == bills[1]);
            assert(common == bills[2]);
            assert(deposit == own.depositNano);
            assert(claim == own.claimNano);
            assert(_accounts.cashNano() == totals[0]);
            assert(_accounts.collectedNano() == totals[1]);
            assert(balanceOf[address(_accounts)] == held);
        }
    }

    /// @dev With no creditor, so that nothing is shared out: the solver cannot do that division.
    function check_a_final_bill_takes_what_it_can_of_its_own_deposit(
        uint64 depositNano,
        uint64 billNano
    ) external {
        OpenAccounts.Holding memory own;
        own.depositNano = int96(uint96(depositNano));
        _accounts.set(0, own);
        int128 bill = int128(uint128(billNano));
        _accounts.collect(tallyOf([bill, 0, 0]));
        (int256 balance, int256 deposit, int256 claim) = _accounts.get(0);
        unchecked {
            int256 taken = bill < own.depositNano ? int256(bill) : int256(own.depositNano);
            assert(deposit == own.depositNano - taken);
            assert(claim == taken - bill);
            assert(_accounts.collectedNano() == taken);
            assert(balance == 0);
        }
    }

    function start(OpenAccounts.Holding calldata own, int128[2] calldata totals, uint96 held)
        private
    {
        VM.assume(own.depositNano >= 0);
        _accounts.set(0, own);
        _accounts.setTotals(totals[0], totals[1]);
        balanceOf[address(_accounts)] = held;
    }

    /// @dev The member's bill, and what the grid's and the community's accounts take.
    function tallyOf(int128[3] memory bills) private pure returns (Tally memory tally) {
        (tally.billNano, tally.reserves) = (new int256[](1), new uint256[](1));
        (tally.billNano[0], tally.gridNano, tally.communityNano) = (bills[0], bills[1], bills[2]);
    }

    // The community

    function terms() external pure returns (Terms memory stated) {
        (stated.keyDelay, stated.marketSeconds, stated.chainSeconds) = (7 days, 1, 1);
    }

    function links() external view returns (Links memory linked) {
        linked.settlement = address(this);
    }

    function memberCount() external pure returns (uint16) {
        return MEMBERS;
    }

    function keyOf(uint16) external view returns (address) {
        return address(this);
    }

    function heldUntil(uint16) external pure returns (uint256) {}

    function requireHolder(Role, address) external pure {}

    // The token

    function decimals() external pure returns (uint8) {
        return 9;
    }

    function transfer(address, uint256 units) external {
        balanceOf[msg.sender] -= units;
    }

    function transferFrom(address, address to, uint256 units) external {
        balanceOf[to] += units;
    }
}
