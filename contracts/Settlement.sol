// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {Accounts} from "./Accounts.sol";
import {Community} from "./Community.sol";
import {OrderBook} from "./OrderBook.sol";
import {Signed} from "./Signed.sol";
import {Meter, Role, Signature, Tally, Terms} from "./Types.sol";
import {Bits} from "./libraries/Bits.sol";
import {Calendar} from "./libraries/Calendar.sol";
import {Cells} from "./libraries/Cells.sol";
import {Rows} from "./libraries/Rows.sol";
import {Rule} from "./libraries/Rule.sol";

// Immutables are in capitals, like constants. Loops call only views of this deployment's own
// contracts, which no member can make fail for another.
// slither-disable-start naming-convention,calls-loop

/// @notice Signed readings, and the bills computed from them. No function here needs a role.
///
/// Safety: all that a caller supplies is checked against a stored hash, so the bills do not depend
/// on who settles. Balances move once, with the last part, by the difference to the last version.
/// Liveness: a period with a tariff is due once its reading window has passed, whatever is missing.
/// A settlement runs to its end on the readings that it began with, so revisions cannot stall it.
contract Settlement is Signed {
    using Calendar for Terms;

    struct Envelope {
        uint16 member;
        // From 1. The meter and the data provider each count their own.
        uint16 revision;
        bool byProvider;
        Signature signature;
    }

    /// @notice What settles the next part of a period.
    struct Inputs {
        bytes tariff;
        // Every member's slice for the part, with zeros where nothing was posted, and its tail.
        bytes readings;
        bytes32[] tails;
        bytes trades;
        // With part 0: each member's first posting, in the order in which they arrived.
        bytes32[] arrivals;
        // After part 0: the tally of the parts so far.
        Tally carried;
        // With the last part: the tally of the version before, or an empty one.
        Tally previous;
    }

    struct Progress {
        // How many settlements have begun.
        uint32 version;
        uint16 nextPart;
        // A reading has been posted since the last one began.
        bool revised;
        bool finalised;
        // The hash of the last finished tally.
        bytes24 tallyDigest;
        // Between parts: the hash of the tails and the tally that the next must match.
        bytes32 cursor;
        // The arrivals, hashed one onto the other. An arrival is a root's first 30 bytes, then the
        // member. One word serves them all, where a word each would be a third of a period's gas.
        bytes32 arrivalsHash;
    }

    bytes32 private constant READINGS = keccak256(
        "Readings(uint32 period,uint16 member,uint16 revision,bool byProvider,bytes readings)"
    );

    // A member's status in a period: the rank of its reading in force, or zero, and two flags.
    // The rank is the revision, plus PROVIDER so that the data provider outranks the meter.
    uint32 private constant PROVIDER = 2 ** 16;
    uint32 private constant RANK = 2 ** 17 - 1;
    uint32 private constant INCOMPLETE = 2 ** 17;
    uint32 private constant REPLACED = 2 ** 18;

    Community public immutable COMMUNITY;
    bytes32 private immutable BLANK_ROOT;

    mapping(uint32 period => uint32[2 ** 16]) private _statuses;
    /// @dev The root of a reading that has replaced the member's first.
    mapping(uint32 period => mapping(uint16 member => bytes32)) private _replacements;
    mapping(uint32 period => Progress) public progressOf;

    event ReadingsPosted(uint32 indexed period, uint256 time, Envelope[] envelopes, bytes readings);
    /// @dev `ranks` says which of each member's readings this version uses.
    event SettlementBegun(
        uint32 indexed period, uint256 time, uint32 version, bool cleared, uint32[] ranks
    );
    event PartSettled(uint32 indexed period, uint256 part, Tally tally);
    event Settled(uint32 indexed period, uint256 time, uint32 version, Tally tally);
    event Finalised(uint32 indexed period, uint256 time);

    error NotOver(uint32 period);
    error CorrectionsClosed(uint32 period);
    error StaleRevision(uint16 member);
    error NotEnrolled(uint16 member);
    error AboveCapacity(uint16 member, uint256 slot);
    error OutsideMembership(uint16 member, uint256 slot);
    error WrongPart(uint256 expected);
    error NotDue(uint32 period, uint256 missingMember);
    error AlreadySettled(uint32 period);
    error NotTheReadings();
    error NotTheTrades();
    error NotTheTally();
    error NotFinal(uint32 period);
    error AlreadyFinalised(uint32 period);

    constructor(Community community) {
        Terms memory terms = community.terms();
        COMMUNITY = community;
        BLANK_ROOT =
            Rows.blankRoot(Cells.READING * terms.periodSlots, Cells.READING * terms.partSlots);
    }

    /// @notice Post or revise readings, from the end of the period until corrections close.
    /// @param readings One row for each envelope, end to end.
    function postReadings(uint32 period, Envelope[] calldata envelopes, bytes calldata readings)
        external
    {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = terms.time();
        require(time >= terms.end(period), NotOver(period));
        require(!isClosed(terms, period), CorrectionsClosed(period));
        uint256 rowBytes = Cells.READING * terms.periodSlots;
        require(
            envelopes.length > 0 && readings.length == envelopes.length * rowBytes,
            Rows.WrongLength()
        );

        Progress storage progress = progressOf[period];
        bytes32 arrivalsHash = progress.arrivalsHash;
        for (uint256 i = 0; i < envelopes.length; ++i) {
            bytes32 arrival = post(terms, period, envelopes[i], Rows.rowAt(readings, i, rowBytes));
            if (arrival != 0) arrivalsHash = Hashes.efficientKeccak256(arrivalsHash, arrival);
        }
        progress.arrivalsHash = arrivalsHash;
        if (progress.version > 0) progress.revised = true;
        emit ReadingsPosted(period, time, envelopes, readings);
    }

    /// @notice Settle the next part of a period that is due, or whose readings were revised.
    function settle(uint32 period, uint256 part, Inputs calldata inputs) external {
        Terms memory terms = COMMUNITY.terms();
        Community.Links memory links = COMMUNITY.links();
        Progress storage progress = progressOf[period];
        require(part == progress.nextPart, WrongPart(progress.nextPart));
        COMMUNITY.requireTariff(period, keccak256(inputs.tariff));
        OrderBook book = OrderBook(links.orderBook);
        require(keccak256(inputs.trades) == book.tradesHash(period, part), NotTheTrades());

        (uint256 firstSlot, uint256 slots) = terms.partSpan(part);
        bytes32[] memory heads = Rows.heads(inputs.readings, Cells.READING * slots, inputs.tails);
        Tally memory tally;
        if (part == 0) {
            checkRoots(period, heads, inputs.arrivals);
            tally = begin(terms, period, heads.length, book.isCleared(period));
        } else {
            tally = inputs.carried;
            require(keccak256(abi.encode(heads, tally)) == progress.cursor, NotTheReadings());
        }

        Rule.Part memory span =
            Rule.Part({firstSlot: firstSlot, slots: slots, readings: inputs.readings});
        Rule.bill(terms, span, inputs.tariff, inputs.trades, tally);

        if (part + 1 < terms.parts()) {
            ++progress.nextPart;
            progress.cursor = keccak256(abi.encode(inputs.tails, tally));
            emit PartSettled(period, part, tally);
        } else {
            requireLastTally(progress, inputs.previous);
            progress.tallyDigest = bytes24(keccak256(abi.encode(tally)));
            progress.nextPart = 0;
            delete progress.cursor;
            emit Settled(period, terms.time(), progress.version, tally);
            Accounts(links.accounts).charge(tally, inputs.previous);
        }
    }

    /// @notice Where a token is the means of payment: collect bills that can no longer change.
    function finalise(uint32 period, Tally calldata tally) external {
        Terms memory terms = COMMUNITY.terms();
        Progress storage progress = progressOf[period];
        require(!progress.finalised, AlreadyFinalised(period));
        require(
            isClosed(terms, period) && progress.version > 0 && progress.nextPart == 0
                && !progress.revised,
            NotFinal(period)
        );
        requireLastTally(progress, tally);
        progress.finalised = true;
        emit Finalised(period, terms.time());
        Accounts(COMMUNITY.links().accounts).collect(tally);
    }

    /// @notice For each of some periods, how many settlements have finished.
    function versions(uint32[] calldata periods) external view returns (uint32[] memory finished) {
        finished = new uint32[](periods.length);
        for (uint256 i = 0; i < periods.length; ++i) {
            Progress storage progress = progressOf[periods[i]];
            finished[i] = progress.nextPart == 0 ? progress.version : progress.version - 1;
        }
    }

    /// @dev Returns the arrival, or zero if this reading replaces an earlier one.
    function post(Terms memory terms, uint32 period, Envelope calldata envelope, bytes calldata row)
        private
        returns (bytes32 arrival)
    {
        (uint16 member, uint16 revision, bool byProvider) =
            (envelope.member, envelope.revision, envelope.byProvider);
        Meter memory meter = COMMUNITY.meterOf(member);
        requireSigned(
            member,
            byProvider ? COMMUNITY.holderOf(Role.Provider) : meter.key,
            keccak256(abi.encode(READINGS, period, member, revision, byProvider, keccak256(row))),
            envelope.signature
        );
        uint32 status = byProvider ? PROVIDER | revision : revision;
        uint32 earlier = _statuses[period][member];
        require(revision > 0 && status > earlier & RANK, StaleRevision(member));

        (uint256 first, uint256 stop) = terms.tenure(period, meter);
        require(first < stop, NotEnrolled(member));
        bool complete = (stop - first == terms.periodSlots
                && Cells.allWithin(row, meter.capacityWh))
            || checkEach(member, row, meter.capacityWh, first, stop);
        if (!complete) status |= INCOMPLETE;

        bytes32 root = Rows.root(row, Cells.READING * terms.partSlots);
        if (earlier == 0) {
            // The root is cut on purpose, to make room for the member.
            // forge-lint: disable-next-line(unsafe-typecast)
            arrival = bytes30(root) | bytes32(uint256(member));
        } else {
            _replacements[period][member] = root;
            status |= REPLACED;
        }
        _statuses[period][member] = status;
    }

    /// @dev Checks that `roots` are those of every member's reading in force, or blank for none.
    /// It blanks each root that it has found good.
    function checkRoots(uint32 period, bytes32[] memory roots, bytes32[] calldata arrivals)
        private
        view
    {
        require(roots.length == COMMUNITY.memberCount(), NotTheReadings());
        uint32[2 ** 16] storage statuses = _statuses[period];
        bytes32 arrivalsHash = 0;
        for (uint256 i = 0; i < arrivals.length; ++i) {
            bytes32 root = arrivals[i];
            arrivalsHash = Hashes.efficientKeccak256(arrivalsHash, root);
            uint16 member = uint16(uint256(root));
            if (statuses[member] & REPLACED != 0) root = _replacements[period][member];
            // forge-lint: disable-next-line(unsafe-typecast)
            require(bytes30(roots[member]) == bytes30(root), NotTheReadings());
            roots[member] = BLANK_ROOT;
        }
        require(arrivalsHash == progressOf[period].arrivalsHash, NotTheReadings());
        for (uint256 member = 0; member < roots.length; ++member) {
            require(roots[member] == BLANK_ROOT, NotTheReadings());
        }
    }

    /// @dev Checks that the period is due, and notes who owes a reading.
    function begin(Terms memory terms, uint32 period, uint256 members, bool cleared)
        private
        returns (Tally memory tally)
    {
        Progress storage progress = progressOf[period];
        require(progress.version == 0 || progress.revised, AlreadySettled(period));
        uint256 time = terms.time();
        require(time >= terms.end(period), NotOver(period));
        bool waiting = progress.version == 0
            && time < terms.readingsBy(period, COMMUNITY.tariffPublishedAt(period));

        tally.billNano = new int256[](members);
        tally.gaps = Bits.none(members);
        uint32[] memory ranks = new uint32[](members);
        uint32[2 ** 16] storage statuses = _statuses[period];
        for (uint256 member = 0; member < members; ++member) {
            uint32 status = statuses[member];
            ranks[member] = status & RANK;
            if (status == 0) {
                // A member's number is below 2^16.
                // forge-lint: disable-start(unsafe-typecast)
                (uint256 first, uint256 stop) =
                    terms.tenure(period, COMMUNITY.meterOf(uint16(member)));
                // forge-lint: disable-end(unsafe-typecast)
                if (first == stop) continue;
                require(!waiting, NotDue(period, member));
            }
            if (status == 0 || status & INCOMPLETE != 0) Bits.add(tally.gaps, member);
        }
        progress.revised = false;
        emit SettlementBegun(period, time, ++progress.version, cleared, ranks);
    }

    /// @dev A period with no tariff stays open, so that the operator cannot keep a reading out.
    function isClosed(Terms memory terms, uint32 period) private view returns (bool) {
        uint256 publishedAt = COMMUNITY.tariffPublishedAt(period);
        return publishedAt != 0 && terms.time() >= terms.correctionsBy(period, publishedAt);
    }

    function requireLastTally(Progress storage progress, Tally calldata tally) private view {
        if (progress.tallyDigest == 0) {
            // Its zero value is the one that is wanted.
            // slither-disable-next-line uninitialized-local
            Tally memory empty;
            require(keccak256(abi.encode(tally)) == keccak256(abi.encode(empty)), NotTheTally());
        } else {
            require(bytes24(keccak256(abi.encode(tally))) == progress.tallyDigest, NotTheTally());
        }
    }

    /// @dev Checks a row slot by slot. Returns whether it has every reading in [first, stop).
    function checkEach(
        uint16 member,
        bytes calldata row,
        uint256 capacityWh,
        uint256 first,
        uint256 stop
    ) private pure returns (bool complete) {
        complete = true;
        unchecked {
            for (uint256 slot = 0; slot * Cells.READING < row.length; ++slot) {
                uint256 cell = Cells.readingAt(row, slot * Cells.READING);
                bool enrolled = first <= slot && slot < stop;
                if (cell == Cells.MISSING) {
                    complete = complete && !enrolled;
                } else if (!enrolled) {
                    revert OutsideMembership(member, slot);
                    // The export is the cell's last 24 bits.
                    // forge-lint: disable-next-line(unsafe-typecast)
                } else if (cell >> 24 > capacityWh || uint24(cell) > capacityWh) {
                    revert AboveCapacity(member, slot);
                }
            }
        }
    }
}
// slither-disable-end naming-convention,calls-loop
