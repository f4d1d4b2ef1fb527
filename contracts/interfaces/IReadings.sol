// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Signature} from "../Types.sol";

/// @notice Signed readings. They are logged in full, and only their hashes are stored.
///
/// Safety: a reading in force is signed by the member's meter of that period or by the data
/// provider, who outranks it, and lies within the meter's capacity and the membership.
/// Liveness: anyone may relay a reading. The data provider has the second half of the correction
/// window to itself, and no revision number can shut a new key out.
interface IReadings {
    struct Envelope {
        uint16 member;
        // From 1. The meter and the data provider count their own.
        uint16 revision;
        bool byProvider;
        Signature signature;
    }

    event ReadingsPosted(uint32 indexed period, uint256 time, Envelope[] envelopes, bytes readings);
    /// @dev The member's readings from slot `stop` of the period on no longer count.
    event Trimmed(uint32 indexed period, uint256 time, uint16 member, uint256 stop);

    error NotOver(uint32 period);
    error CorrectionsClosed(uint32 period);
    error StaleRevision(uint16 member);
    error ProviderOnly(uint16 member);
    error NotEnrolled(uint16 member);
    error NotRemoved(uint16 member);
    error AboveCapacity(uint16 member, uint256 slot);
    error OutsideMembership(uint16 member, uint256 slot);
    error AllocationAboveReading(uint16 member, uint256 slot);
    error NotTheReadings();

    /// @notice Post or revise readings, from the end of the period until corrections close. Where
    /// there is a data provider, meters stop halfway through the correction window. A meter that has
    /// been replaced can still post for its own periods, but not revise. The grid operator's
    /// allocation is the data provider's alone to state.
    /// @param readings One row for each envelope, end to end.
    function postReadings(uint32 period, Envelope[] calldata envelopes, bytes calldata readings)
        external;

    /// @notice As the operator, after a backdated removal: cut a member's reading of an open period
    /// to its membership, so that the period is settled again.
    /// @param row The reading in force, or nothing if there is none.
    /// @param trimmed The same, with every slot after the membership missing.
    /// @param arrivals As in `ISettlement.Inputs`.
    function trim(
        uint32 period,
        uint16 member,
        bytes calldata row,
        bytes calldata trimmed,
        bytes32[] calldata arrivals
    ) external;
}
