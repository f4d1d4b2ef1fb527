// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

/// @notice What a community asks of the contract that it links as its settlement. That contract
/// alone may call `IAccounts.charge`, so another way to settle needs only these two.
interface IBilling {
    error NotTheCommunity();

    /// @notice For the community: the period's tariff was corrected, so its bills are out of date.
    function reopen(uint32 period) external;
}
