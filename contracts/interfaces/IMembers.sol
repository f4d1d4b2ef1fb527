// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Meter, Signature} from "../Types.sol";

/// @notice A community's members, their meters and their keys. Members are numbered from 0 in the
/// order of admission, and a number is never used again.
///
/// Safety: the operator alone replaces a member's keys only after a public delay with no veto. The
/// member can then take them back for as long again, and meanwhile nobody withdraws its money.
/// With a token, the operator alone cannot change who was a member in the past.
/// Liveness: a member that has lost its key gets a new one through the operator.
interface IMembers {
    struct Admission {
        // Zero where whoever is the operator acts for the member.
        address key;
        Meter meter;
    }

    struct Keys {
        // Zero where whoever is the operator acts for the member.
        address key;
        address meterKey;
        uint24 capacityWh;
    }

    event Admitted(uint16 indexed member, uint256 time, address key, Meter meter);
    event Removed(uint16 indexed member, uint256 time, uint32 stopSlot);
    event KeysProposed(uint16 indexed member, uint256 time, Keys keys);
    event ProposalWithdrawn(uint16 indexed member, uint256 time);
    event KeysVetoed(uint16 indexed member, uint256 time, Signature veto);
    /// @dev `consent` is zero where the delay ran out instead.
    event KeysReplaced(uint16 indexed member, uint256 time, Keys keys, Signature consent);
    event KeysRestored(uint16 indexed member, uint256 time);

    error CommunityFull();
    error BadMember();
    error AboveMaxCapacity(uint24 maxCapacityWh);
    error UnknownMember(uint16 member);
    error Backdated(uint16 member);
    error NotProposed(uint16 member);
    error VetoStillOpen(uint16 member);
    error NothingToRestore(uint16 member);

    /// @notice As the operator, admit members. A first slot may lie in the past, so that earlier
    /// downloads can be settled. With a token the treasurer must countersign that, once there is a
    /// tariff or a deposit; and under use charges, any first slot that is less than `keyDelay` ahead.
    function admit(Admission[] calldata admissions) external;

    /// @notice As the operator, end a membership before `stopSlot`. Its balance stays its own.
    /// The slot may lie in the past while its period is open: `IReadings.trim` then takes out the
    /// later readings. With a token the treasurer must countersign that.
    function remove(uint16 member, uint32 stopSlot) external;

    /// @notice As the operator, start the public delay after which `keys` may replace a member's.
    /// The proposal lapses 30 days after that delay, or when another key becomes the operator.
    function proposeKeys(uint16 member, Keys calldata keys) external;

    /// @notice As the operator, take a proposal back.
    function withdrawProposal(uint16 member) external;

    /// @notice Refuse a proposal, with the member's signature of `Veto`.
    function vetoKeys(uint16 member, Signature calldata veto) external;

    /// @notice Replace keys at once, with the member's signature of `Rekey`. A member replaces its
    /// own key at will, but its meter only as the operator proposed: else it could state its own
    /// readings.
    function replaceKeys(uint16 member, Keys calldata keys, Signature calldata consent) external;

    /// @notice Replace keys as proposed, once the delay has passed with no veto.
    function enforceKeys(uint16 member, Keys calldata keys) external;

    /// @notice With the key that `enforceKeys` replaced, undo that, until `heldUntil(member)`.
    function restoreKeys(uint16 member) external;

    function memberCount() external view returns (uint16);

    /// @notice The key that acts for a member.
    function keyOf(uint16 member) external view returns (address);

    /// @notice What the member's next `Rekey` or `Veto` must sign, so that neither can be replayed.
    function nonceOf(uint16 member) external view returns (uint32);

    /// @notice Until when withdrawals are held, after keys were replaced without consent.
    function heldUntil(uint16 member) external view returns (uint256);

    /// @notice The member's meter of today.
    function meterOf(uint16 member) external view returns (Meter memory);

    /// @return meter The one that the member had when a period ended.
    /// @return replaced Whether its key has been replaced since.
    /// @return largestWh The larger of its capacity and today's, which binds the data provider.
    function meterIn(uint16 member, uint32 period)
        external
        view
        returns (Meter memory meter, bool replaced, uint24 largestWh);
}
