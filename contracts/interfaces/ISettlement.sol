// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Tally} from "../Types.sol";
import {IBilling} from "./IBilling.sol";
import {IReadings} from "./IReadings.sol";

/// @notice The bills, computed on the chain from signed readings. Anyone may settle and finalise.
///
/// Safety: all that a caller supplies is checked against a stored hash, so the bills do not depend
/// on who settles. Balances move once, with the last part, by the difference to the last version.
/// Liveness: a period with a tariff is due once its reading window has passed, whatever is missing.
/// A settlement runs to its end on the readings and the tariff that it began with, so corrections
/// cannot stall it.
interface ISettlement is IReadings, IBilling {
    /// @notice What settles the next part of a period.
    struct Inputs {
        bytes tariff;
        // Every member's slice for the part, with zeros where nothing was posted.
        bytes readings;
        // Every member's tail (see Rows.sol). The last part needs none.
        bytes32[] tails;
        bytes trades;
        // With part 0: each member's first posting, in the order in which they arrived. An arrival
        // is the first 30 bytes of the row's root, and then the member.
        bytes32[] arrivals;
        // After part 0: the tally of the parts so far.
        Tally carried;
        // With the last part: the tally of the version before, or an empty one.
        Tally previous;
    }

    /// @dev `ranks` says which of each member's readings this version uses.
    event SettlementBegun(
        uint32 indexed period, uint256 time, uint32 version, bool cleared, uint32[] ranks
    );
    event PartSettled(uint32 indexed period, uint256 part, Tally tally);
    event Settled(uint32 indexed period, uint256 time, uint32 version, Tally tally);
    event Finalised(uint32 indexed period, uint256 time);

    error WrongPart(uint256 expected);
    error NotDue(uint32 period, uint256 missingMember);
    error AlreadySettled(uint32 period);
    error NotTheTrades();
    error NotTheTally();
    error NotFinal(uint32 period);
    error AlreadyFinalised(uint32 period);

    /// @notice Settle the next part of a period that is due, or that was corrected.
    function settle(uint32 period, uint256 part, Inputs calldata inputs) external;

    /// @notice Where a token is the means of payment: collect bills that can no longer change.
    /// @param tally That of the period's last settlement.
    function finalise(uint32 period, Tally calldata tally) external;

    /// @notice For each of some periods, how many settlements have finished.
    function versions(uint32[] calldata periods) external view returns (uint32[] memory finished);
}
