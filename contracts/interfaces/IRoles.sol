// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Role} from "../Types.sol";

/// @notice Who holds each role of a community.
///
/// Safety: a role passes on only by its holder's hand, so the operator cannot appoint a data
/// provider or a treasurer.
/// Liveness: a role that was handed to a key which nobody holds can be handed over again.
interface IRoles {
    // Readers take every event in order, and filter by no address.
    // slither-disable-next-line unindexed-event-address
    event RoleHandedOver(uint256 time, Role role, address holder, address former);
    event RoleConfirmed(uint256 time, Role role);
    event Countersigned(uint256 time, bytes32 deed);

    error NotHolder(Role role);
    error NotCountersigned(bytes32 deed);

    /// @notice Give a role to another key, at once. Until that key has confirmed, and for 90 days
    /// at most, the caller can hand the role over again, to another key or to itself.
    function handOver(Role role, address holder) external;

    /// @notice As the holder, end the former holder's right to take the role back. Any other call
    /// of the holder to this contract does the same.
    function confirmRole(Role role) external;

    /// @notice As the treasurer, agree to one admission or removal, for `keyDelay`.
    /// @param deed `keccak256(abi.encode(member, admission))`, or the same of `(member, stopSlot)`.
    function countersign(bytes32 deed) external;

    function holderOf(Role role) external view returns (address);

    /// @notice Reverts unless `caller` holds the role.
    function requireHolder(Role role, address caller) external view;
}
