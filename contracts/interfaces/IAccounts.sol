// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Tally} from "../Types.sol";

/// @notice Balances, and payment by bank transfer or in a token. A positive balance is a credit.
/// An account is a member's number, `GRID` or `COMMON`.
///
/// Invariants, after every transaction:
/// - The members', the grid's and the community's balances and `cashNano` sum to zero.
/// - With a token, this contract holds at least all deposits plus `collectedNano`.
/// - All claims sum to `collectedNano`, so credit is paid only out of bills that were collected.
///
/// Safety: a deposit shrinks only by its account's own final bills and withdrawals. What debtors
/// pay is shared among all creditors in proportion to their claims, whoever withdraws first.
/// Assumed: the token's balances change only by transfers.
interface IAccounts {
    /// @notice What an invoice asks for beyond the bills. A credit note's amounts are negative.
    struct Invoice {
        uint16 member;
        int128 vatNano;
        int128 feeNano;
        bytes32 invoiceHash;
    }

    // It is logged once, so there is nothing to filter.
    // slither-disable-next-line unindexed-event-address
    event PaymentTerms(address token, uint128 creditLimitNano);
    /// @dev Positive is paid in. Token transfers have no reference and no `bookedAt`.
    event Paid(
        uint16 indexed account,
        uint256 time,
        int256 amountNano,
        bytes32 referenceHash,
        uint40 bookedAt
    );
    event Invoiced(uint256 time, Invoice invoice);
    event GapsExcused(uint16 indexed member, uint256 time);

    error NotAllowed();
    error KeyDelayTooShort();
    error WrongPaymentMode();
    error UnknownAccount(uint16 account);
    error BadAmount();
    error BadReference();
    error Unbalanced();
    error TokenKeepsFee();
    error NothingToExcuse(uint16 member);
    error AboveWithdrawable(int256 withdrawableNano);

    /// @notice For the community: open the accounts of the members in [first, stop).
    function open(uint16 first, uint16 stop) external;

    /// @notice For the settlement: move every balance by the difference between two versions of
    /// some bills. How the bills were computed is no concern here, only that they add up.
    function charge(Tally calldata tally, Tally calldata previous) external;

    /// @notice For the settlement, with a token: take final bills from the debtors' deposits, and
    /// share what is there among the creditors.
    function collect(Tally calldata tally) external;

    /// @notice As the treasurer, record a bank transfer, once for each reference.
    /// @param amountNano Positive came in, negative went out.
    /// @param bookedAt When the bank booked it, or zero if that is not stated.
    function recordPayment(
        uint16 account,
        int128 amountNano,
        bytes32 referenceHash,
        uint40 bookedAt
    ) external;

    /// @notice As the treasurer, where payment is by bank transfer: charge invoices' VAT and fees,
    /// once for each hash. The community's account takes both.
    function postInvoices(Invoice[] calldata invoices) external;

    /// @notice Pay tokens into any account. They pay its final debt first.
    /// @param units In the token's own unit, and worth a whole number of nano.
    function deposit(uint16 account, uint256 units) external;

    /// @notice As the member's key or the account's payee, take up to `withdrawableNano`.
    function withdraw(uint16 account, uint256 units) external;

    /// @notice As the treasurer, release what is held for readings that can no longer be posted.
    /// It takes the treasurer, because withholding a reading until corrections close must not pay.
    function excuseGaps(uint16 member) external;

    /// @notice The deposit, less the reserves for open periods and for missing readings. Zero while
    /// the member's withdrawals are held.
    function withdrawableNano(uint16 account) external view returns (int256);

    /// @notice Whether the member is within the credit limit.
    function mayBuy(uint16 member) external view returns (bool);

    function hasToken() external view returns (bool);

    /// @notice The other side of every payment: minus all that was paid in, plus all paid out.
    function cashNano() external view returns (int256);

    function balances()
        external
        view
        returns (int256[] memory memberNano, int256 gridNano, int256 communityNano, int256 cash);
}
