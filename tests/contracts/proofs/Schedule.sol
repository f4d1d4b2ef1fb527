// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Meter, Terms} from "../../../contracts/Types.sol";
import {Calendar} from "../../../contracts/libraries/Calendar.sol";
import {VM} from "./Vm.sol";

/// @notice The calendar, for every genesis, period, lead and window that a community accepts.
/// @dev A product of two unknowns is beyond the solver, so a period's length is fixed.
contract Schedule {
    using Calendar for Terms;

    function check_phases_follow_one_another(Terms memory terms, uint32 period) external pure {
        assumeSound(terms);
        assert(terms.commitFrom(period) < terms.commitBy(period));
        assert(terms.commitBy(period) < terms.revealBy(period));
        assert(terms.revealBy(period) < terms.clearBy(period));
        assert(terms.clearBy(period) <= terms.start(period));
        assert(terms.start(period) < terms.end(period));
    }

    function check_the_book_holds_one_period_at_a_time(Terms memory terms, uint32 period)
        external
        pure
    {
        assumeSound(terms);
        assert(terms.commitFrom(uint256(period) + 1) == terms.clearBy(period));
    }

    function check_readings_have_their_windows_however_late_the_tariff(
        Terms memory terms,
        uint32 period,
        uint48 publishedAt
    ) external pure {
        assumeSound(terms);
        uint256 due = terms.readingsBy(period, publishedAt);
        assert(due >= terms.end(period) + terms.readingWindow);
        assert(due >= uint256(publishedAt) + terms.readingWindow);
        uint256 metersBy = terms.metersBy(period, publishedAt);
        assert(due <= metersBy);
        assert(metersBy + terms.correctionWindow / 2 <= terms.correctionsBy(period, publishedAt));
    }

    function check_a_closed_period_stays_closed_and_one_without_a_tariff_open(
        Terms memory terms,
        uint32 period,
        uint48 publishedAt,
        uint40[2] calldata times
    ) external {
        assumeSound(terms);
        VM.assume(times[0] <= times[1]);
        VM.warp(times[0]);
        bool wasClosed = terms.isClosed(period, publishedAt);
        VM.warp(times[1]);
        assert(!wasClosed || terms.isClosed(period, publishedAt));
        assert(!terms.isClosed(period, 0));
    }

    /// @dev With the period unknown too, the solver does not finish: it is the first, or a late one.
    function check_a_tenure_is_exactly_the_members_slots(
        Meter memory meter,
        uint16 slot,
        bool isLate
    ) external pure {
        Terms memory terms;
        terms.periodSlots = 96;
        uint256 period = 0;
        if (isLate) period = 3650;
        VM.assume(meter.firstSlot <= meter.stopSlot);
        (uint256 first, uint256 stop) = terms.tenure(period, meter);
        assert(first <= stop && stop <= terms.periodSlots);
        VM.assume(slot < terms.periodSlots);
        uint256 place = period * terms.periodSlots + slot;
        assert(
            (first <= slot && slot < stop) == (meter.firstSlot <= place && place < meter.stopSlot)
        );
    }

    /// @dev What Community asks of its terms, for a day of quarter-hours on the real clock.
    function assumeSound(Terms memory terms) private pure {
        (terms.periodSlots, terms.slotSeconds) = (96, 900);
        (terms.chainOrigin, terms.marketOrigin) = (0, 0);
        (terms.marketSeconds, terms.chainSeconds) = (1, 1);
        uint256 periodSeconds = uint256(terms.periodSlots) * terms.slotSeconds;
        VM.assume(terms.genesis > 2 * periodSeconds);
        VM.assume(terms.clearLead < terms.revealLead);
        VM.assume(terms.revealLead < terms.commitLead);
        VM.assume(terms.commitLead < periodSeconds);
    }
}
