// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Meter, Terms} from "../Types.sol";

/// @notice The market's clock, and when each period's phases end. A phase excludes its end.
library Calendar {
    function time(Terms memory terms) internal view returns (uint256) {
        // A development node that restarts can step back past the origin.
        uint256 elapsed = Math.saturatingSub(block.timestamp, terms.chainOrigin);
        return terms.marketOrigin + elapsed * terms.marketSeconds / terms.chainSeconds;
    }

    function slotStart(Terms memory terms, uint256 slot) internal pure returns (uint256) {
        return terms.genesis + slot * terms.slotSeconds;
    }

    function start(Terms memory terms, uint256 period) internal pure returns (uint256) {
        return slotStart(terms, period * terms.periodSlots);
    }

    function end(Terms memory terms, uint256 period) internal pure returns (uint256) {
        return start(terms, period + 1);
    }

    /// @notice How many periods have ended by a time, which is the number of the one under way.
    function periodsEnded(Terms memory terms, uint256 when) internal pure returns (uint256) {
        return Math.saturatingSub(when, terms.genesis) / terms.slotSeconds / terms.periodSlots;
    }

    /// @dev The book holds one period's orders, so it opens when the period before is cleared.
    function commitFrom(Terms memory terms, uint256 period) internal pure returns (uint256) {
        return clearBy(terms, period) - uint256(terms.periodSlots) * terms.slotSeconds;
    }

    function commitBy(Terms memory terms, uint256 period) internal pure returns (uint256) {
        return start(terms, period) - terms.commitLead;
    }

    function revealBy(Terms memory terms, uint256 period) internal pure returns (uint256) {
        return start(terms, period) - terms.revealLead;
    }

    function clearBy(Terms memory terms, uint256 period) internal pure returns (uint256) {
        return start(terms, period) - terms.clearLead;
    }

    /// @notice When the period is due without the readings that are still missing.
    function readingsBy(Terms memory terms, uint256 period, uint256 publishedAt)
        internal
        pure
        returns (uint256)
    {
        return Math.max(end(terms, period), publishedAt) + terms.readingWindow;
    }

    /// @notice When meters can no longer post, so that the data provider has time to answer.
    function metersBy(Terms memory terms, uint256 period, uint256 publishedAt)
        internal
        pure
        returns (uint256)
    {
        return readingsBy(terms, period, publishedAt) + terms.correctionWindow / 2;
    }

    /// @notice When the period's readings can no longer change.
    function correctionsBy(Terms memory terms, uint256 period, uint256 publishedAt)
        internal
        pure
        returns (uint256)
    {
        return readingsBy(terms, period, publishedAt) + terms.correctionWindow;
    }

    /// @dev A period with no tariff stays open, so that the operator cannot keep a reading out.
    function isClosed(Terms memory terms, uint256 period, uint256 publishedAt)
        internal
        view
        returns (bool)
    {
        // Validators can move the clock by seconds, and the windows last days.
        // slither-disable-next-line timestamp
        return publishedAt != 0 && time(terms) >= correctionsBy(terms, period, publishedAt);
    }

    function parts(Terms memory terms) internal pure returns (uint256) {
        return Math.ceilDiv(terms.periodSlots, terms.partSlots);
    }

    /// @notice A part's slots, counted from the start of the period. The last part may be short.
    function partSpan(Terms memory terms, uint256 part)
        internal
        pure
        returns (uint256 first, uint256 slots)
    {
        first = part * terms.partSlots;
        slots = Math.min(terms.partSlots, terms.periodSlots - first);
    }

    /// @notice The member's slots in a period, counted from its start. None if `first == stop`.
    function tenure(Terms memory terms, uint256 period, Meter memory meter)
        internal
        pure
        returns (uint256 first, uint256 stop)
    {
        uint256 origin = period * terms.periodSlots;
        first = Math.min(Math.saturatingSub(meter.firstSlot, origin), terms.periodSlots);
        stop = Math.min(Math.saturatingSub(meter.stopSlot, origin), terms.periodSlots);
    }
}
