// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Signature, Tally} from "../Types.sol";
import {IBilling} from "./IBilling.sol";

/// @notice A month's bills, proved from commitments to readings that the chain never sees. The
/// manual states the protocol. A month takes `open`, `addMembers` and `addRangeProof` as often as
/// needed, `close` and `charge`, in this order. A point is two words, x and y.
///
/// Safety: each bill is the cost of the readings that the data provider has signed, at the prices
/// that follow from the tariff in force and the month's totals. The totals are the sums of the
/// month's first readings, and never change. No slot belongs to two months.
/// Not checked: the range proof, which is only logged. If the provider and the operator agree, a
/// reading may be negative, and only the bound on each bill holds until somebody audits.
/// Liveness: none without the operator, who alone can prove.
interface IPrivateSettlement is IBilling {
    /// @notice It fixes all that follows but the response, before any challenge is drawn.
    struct Claim {
        // The month's slots are [firstSlot, stopSlot).
        uint32 firstSlot;
        uint32 stopSlot;
        // From 1. A later one is a correction.
        uint32 revision;
        uint16 members;
        // How many numbers one commitment holds.
        uint16 rowLength;
        // The most that 1 Wh each way in every slot can cost. It follows from the tariffs.
        uint128 boundNano;
        // Every entry and then every piece of the range proof, hashed one onto the other.
        bytes32 list;
        // The hash of a salt, the tariffs and the totals.
        bytes32 seal;
    }

    /// @notice One member's month. The provider signs all but the bill.
    struct Entry {
        uint16 missingSlots;
        // A salted hash of all its readings, including those that no bill depends on.
        bytes32 readingsHash;
        // A point for each row, or none if the member has no slot in the month.
        bytes commitments;
        Signature signature;
        int128 billNano;
    }

    /// @notice What the claim's seal hides until the end.
    struct Disclosure {
        bytes32 salt;
        // Of each period that has a slot of the month.
        bytes[] tariffs;
        // Each slot's import and export, as uint32. Empty under the operator's key.
        bytes totals;
    }

    struct Response {
        // Two points: the commitments to a random row, and to its cost.
        bytes masks;
        // All readings folded into one row, under that mask.
        uint256[] row;
        uint256 rowBlinding;
        uint256 billBlinding;
        // Zero where no totals are proved.
        uint256 totalsBlinding;
    }

    event MonthOpened(uint256 time, Claim claim, bytes crossTerms);
    event MembersAdded(uint256 time, Entry[] entries);
    event RangeProofAdded(uint256 time, bytes piece);
    event MonthProved(uint256 time, bytes32 salt, bytes totals, Response response);
    event MonthCharged(uint256 time, Tally tally);

    error NotForThisCommunity();
    error OutOfTurn();
    error BadClaim();
    error MonthsOverlap(uint32 firstSlot);
    error MonthClosed();
    error BadEntry(uint16 member);
    error NotAsClaimed();
    error TotalsChanged();
    error BadProof();
    error NotTheTally();

    /// @notice Derive the next generators. Anyone may, until all are there.
    /// @param first How many there are so far.
    function addGenerators(uint256 first) external;

    /// @notice As the operator, begin a month that is over, or a correction while the month's last
    /// period is open. It drops any other that is not yet proved.
    function open(Claim calldata claim, bytes calldata crossTerms) external;

    /// @notice As the operator, add the next members, in the order of their numbers.
    /// @param step How many calls have added something since `open`.
    function addMembers(uint256 step, Entry[] calldata entries) external;

    /// @notice As the operator, publish the next piece of the range proof.
    function addRangeProof(uint256 step, bytes calldata piece) external;

    /// @notice As the operator, show the totals, and finish the proof.
    function close(Disclosure calldata shown, Response calldata response) external;

    /// @notice Move the balances by the proved bills. Anyone may.
    /// @param previous The tally of the month's last revision, or an empty one.
    function charge(Tally calldata tally, Tally calldata previous) external;
}
