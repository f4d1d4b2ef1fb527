// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Tally, Terms} from "./Types.sol";
import {IAccounts} from "./interfaces/IAccounts.sol";
import {IBilling} from "./interfaces/IBilling.sol";
import {ICommunity} from "./interfaces/ICommunity.sol";
import {IOrderBook} from "./interfaces/IOrderBook.sol";
import {ISettlement} from "./interfaces/ISettlement.sol";
import {Bits} from "./libraries/Bits.sol";
import {Calendar} from "./libraries/Calendar.sol";
import {Cells} from "./libraries/Cells.sol";
import {Reserves} from "./libraries/Reserves.sol";
import {Rows} from "./libraries/Rows.sol";
import {Rule} from "./libraries/Rule.sol";
import {Tariffs} from "./libraries/Tariffs.sol";
import {Readings} from "./settlement/Readings.sol";

// Loops call only views of this deployment's own contracts, which no member can make fail for
// another.
// slither-disable-start calls-loop

/// @notice Applies the rule to a period's readings, one part at a time. See ISettlement.
contract Settlement is ISettlement, Readings {
    using Calendar for Terms;
    using SafeCast for uint256;

    struct Progress {
        // How many settlements have begun.
        uint32 version;
        uint16 nextPart;
        // A reading or the tariff has changed since the last one began.
        bool revised;
        bool finalised;
        // The hash of the last finished tally.
        bytes24 tallyDigest;
        // Between parts: the hash of what the next part must be given.
        bytes32 cursor;
    }

    mapping(uint32 period => Progress) public progressOf;

    constructor(ICommunity community) Readings(community) {}

    /// @inheritdoc ISettlement
    function settle(uint32 period, uint256 part, Inputs calldata inputs) external {
        Terms memory terms = COMMUNITY.terms();
        require(part == progressOf[period].nextPart, WrongPart(progressOf[period].nextPart));
        require(keccak256(inputs.trades) == book().tradesHash(period, part), NotTheTrades());
        (uint256 firstSlot, uint256 slots) = terms.partSpan(part);
        bytes32[] memory heads =
            Rows.heads(inputs.readings, Cells.readingBytes(terms.key) * slots, inputs.tails);

        Tally memory tally =
            part == 0 ? begin(terms, period, heads, inputs) : resume(period, heads, inputs);

        Rule.Part memory span =
            Rule.Part({firstSlot: firstSlot, slots: slots, readings: inputs.readings});
        Rule.bill(terms, span, inputs.tariff, inputs.trades, tally);

        if (part + 1 < terms.parts()) pause(period, tally, inputs);
        else finish(period, terms.time(), tally, inputs.previous);
    }

    /// @inheritdoc ISettlement
    function finalise(uint32 period, Tally calldata tally) external {
        Progress storage progress = progressOf[period];
        require(!progress.finalised, AlreadyFinalised(period));
        bool isSettled = progress.version > 0 && progress.nextPart == 0 && !progress.revised;
        require(isSettled && COMMUNITY.isClosed(period), NotFinal(period));
        require(digestOf(tally) == progress.tallyDigest, NotTheTally());
        progress.finalised = true;
        emit Finalised(period, COMMUNITY.terms().time());
        accounts().collect(tally);
    }

    /// @inheritdoc IBilling
    function reopen(uint32 period) external {
        require(msg.sender == address(COMMUNITY), NotTheCommunity());
        markRevised(period);
    }

    /// @inheritdoc ISettlement
    function versions(uint32[] calldata periods) external view returns (uint32[] memory finished) {
        finished = new uint32[](periods.length);
        for (uint256 i = 0; i < periods.length; ++i) {
            Progress storage progress = progressOf[periods[i]];
            finished[i] = progress.nextPart == 0 ? progress.version : progress.version - 1;
        }
    }

    function markRevised(uint32 period) internal override {
        if (progressOf[period].version > 0) progressOf[period].revised = true;
    }

    /// @dev Before the first part: checks that the period is due and that the inputs are the ones in
    /// force. Returns a tally with no bills yet, which says who owes readings.
    function begin(
        Terms memory terms,
        uint32 period,
        bytes32[] memory roots,
        Inputs calldata inputs
    ) private returns (Tally memory tally) {
        COMMUNITY.requireTariff(period, keccak256(inputs.tariff));
        checkRoots(period, roots, inputs.arrivals);
        Progress storage progress = progressOf[period];
        require(progress.version == 0 || progress.revised, AlreadySettled(period));
        uint256 time = terms.time();
        require(time >= terms.end(period), NotOver(period));
        bool waiting = progress.version == 0
            && time < terms.readingsBy(period, COMMUNITY.tariffPublishedAt(period));

        uint256 members = roots.length;
        tally.billNano = new int256[](members);
        tally.gaps = Bits.none(members);
        uint256 dearestPrice = 0;
        if (accounts().hasToken()) {
            tally.reserves = new uint256[](members);
            dearestPrice = Tariffs.dearest(inputs.tariff, terms.periodSlots);
        }
        uint32[] memory ranks = new uint32[](members);
        for (uint256 member = 0; member < members; ++member) {
            (uint32 rank, uint256 missingSlots) = standing(terms, period, member);
            ranks[member] = rank;
            if (missingSlots == 0) continue;
            require(rank != 0 || !waiting, NotDue(period, member));
            Bits.add(tally.gaps, member);
            if (dearestPrice > 0) {
                tally.reserves[member] = missingSlots * capacityWh(member, period) * dearestPrice;
            }
        }
        progress.revised = false;
        emit SettlementBegun(period, time, ++progress.version, book().isCleared(period), ranks);
    }

    /// @dev After any part but the last: remembers what the next one must be given.
    function pause(uint32 period, Tally memory tally, Inputs calldata inputs) private {
        Progress storage progress = progressOf[period];
        progress.cursor = cursorOf(inputs.tariff, inputs.tails, tally);
        emit PartSettled(period, progress.nextPart++, tally);
    }

    /// @dev Before any part but the first: checks that it carries on from the part before.
    function resume(uint32 period, bytes32[] memory heads, Inputs calldata inputs)
        private
        view
        returns (Tally memory tally)
    {
        tally = inputs.carried;
        require(
            cursorOf(inputs.tariff, heads, tally) == progressOf[period].cursor, NotTheReadings()
        );
    }

    /// @dev After the last part: replaces the previous version's bills in the accounts.
    function finish(uint32 period, uint256 time, Tally memory tally, Tally memory previous)
        private
    {
        Progress storage progress = progressOf[period];
        if (progress.tallyDigest == 0) require(isEmpty(previous), NotTheTally());
        else require(digestOf(previous) == progress.tallyDigest, NotTheTally());
        for (uint256 member = 0; member < tally.reserves.length; ++member) {
            uint256 before = member < previous.reserves.length ? previous.reserves[member] : 0;
            tally.reserves[member] =
                Reserves.withPeak(tally.reserves[member], tally.billNano[member], before);
        }
        progress.tallyDigest = digestOf(tally);
        progress.nextPart = 0;
        delete progress.cursor;
        emit Settled(period, time, progress.version, tally);
        accounts().charge(tally, previous);
    }

    function capacityWh(uint256 member, uint32 period) private view returns (uint256) {
        // The meter itself is of no concern here.
        // slither-disable-next-line unused-return
        (,, uint24 largestWh) = COMMUNITY.meterIn(member.toUint16(), period);
        return largestWh;
    }

    function book() private view returns (IOrderBook) {
        return IOrderBook(COMMUNITY.links().orderBook);
    }

    function accounts() private view returns (IAccounts) {
        return IAccounts(COMMUNITY.links().accounts);
    }

    function cursorOf(bytes calldata tariff, bytes32[] memory heads, Tally memory tally)
        private
        pure
        returns (bytes32)
    {
        return keccak256(abi.encode(keccak256(tariff), heads, tally));
    }

    function digestOf(Tally memory tally) private pure returns (bytes24) {
        // It is cut on purpose, to share a word.
        // forge-lint: disable-next-line(unsafe-typecast)
        return bytes24(keccak256(abi.encode(tally)));
    }

    function isEmpty(Tally memory tally) private pure returns (bool) {
        return tally.billNano.length + tally.gaps.length + tally.reserves.length == 0
            && tally.gridNano == 0 && tally.communityNano == 0;
    }
}
// slither-disable-end calls-loop
