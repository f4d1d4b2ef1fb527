// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {Signed} from "../Signed.sol";
import {Meter, Role, SharingKey, Terms} from "../Types.sol";
import {ICommunity} from "../interfaces/ICommunity.sol";
import {IReadings} from "../interfaces/IReadings.sol";
import {Calendar} from "../libraries/Calendar.sol";
import {Cells} from "../libraries/Cells.sol";
import {Rows} from "../libraries/Rows.sol";

// Immutables are in capitals, like constants. Loops call only views of this deployment's own
// contracts, which no member can make fail for another. A root is cut on purpose, to share a word,
// and a period has fewer than 2^16 slots.
// slither-disable-start naming-convention,calls-loop
// forge-lint: disable-start(unsafe-typecast)

/// @notice The part of the settlement that takes readings and remembers them. See IReadings.
abstract contract Readings is IReadings, Signed {
    using Calendar for Terms;

    /// @dev What is the same for every reading of one call.
    struct Batch {
        Terms terms;
        uint32 period;
        address provider;
        bool takesMeters;
    }

    /// @dev Kept only for a reading that is incomplete, or that has replaced the member's first.
    struct Detail {
        bytes30 root;
        uint16 missingSlots;
    }

    bytes32 private constant READINGS = keccak256(
        "Readings(uint32 period,uint16 member,uint16 revision,bool byProvider,bytes readings)"
    );

    // A member's status in a period is the rank of its reading in force, or zero, and whether that
    // has a `Detail`. The rank is the revision, plus PROVIDER so that the provider outranks the meter.
    uint32 private constant PROVIDER = 2 ** 16;
    uint32 private constant RANK = 2 ** 17 - 1;
    uint32 private constant UPPER_HALF = 2 ** 15;
    uint32 private constant DETAILED = 2 ** 17;

    ICommunity public immutable COMMUNITY;
    bytes32 private immutable BLANK_ROOT;

    mapping(uint32 period => uint32[2 ** 16]) private _statuses;
    mapping(uint32 period => mapping(uint16 member => Detail)) private _details;
    /// @dev Who signed the reading in force. Kept only for a revision in the upper half.
    mapping(uint32 period => mapping(uint16 member => address)) private _signers;
    /// @dev The arrivals, hashed one onto the other. One word serves them all, where a word each
    /// would be a third of a period's gas.
    mapping(uint32 period => bytes32) private _arrivalsHash;

    constructor(ICommunity community) {
        Terms memory terms = community.terms();
        uint256 cellBytes = Cells.readingBytes(terms.key);
        COMMUNITY = community;
        BLANK_ROOT = Rows.blankRoot(cellBytes * terms.periodSlots, cellBytes * terms.partSlots);
    }

    /// @inheritdoc IReadings
    function postReadings(uint32 period, Envelope[] calldata envelopes, bytes calldata readings)
        external
    {
        Terms memory terms = COMMUNITY.terms();
        (uint256 time, uint256 publishedAt) = (terms.time(), COMMUNITY.tariffPublishedAt(period));
        require(time >= terms.end(period), NotOver(period));
        require(!terms.isClosed(period, publishedAt), CorrectionsClosed(period));
        uint256 rowBytes = Cells.readingBytes(terms.key) * terms.periodSlots;
        require(
            envelopes.length > 0 && readings.length == envelopes.length * rowBytes,
            Rows.WrongLength()
        );

        address provider = COMMUNITY.holderOf(Role.Provider);
        bool providerAlone = terms.key == SharingKey.Operator
            || (provider != address(0)
                && publishedAt != 0
                && time >= terms.metersBy(period, publishedAt));
        Batch memory batch =
            Batch({terms: terms, period: period, provider: provider, takesMeters: !providerAlone});
        bytes32 arrivalsHash = _arrivalsHash[period];
        for (uint256 i = 0; i < envelopes.length; ++i) {
            bytes32 arrival = post(batch, envelopes[i], Rows.rowAt(readings, i, rowBytes));
            if (arrival != 0) arrivalsHash = Hashes.efficientKeccak256(arrivalsHash, arrival);
        }
        _arrivalsHash[period] = arrivalsHash;
        markRevised(period);
        emit ReadingsPosted(period, time, envelopes, readings);
    }

    /// @inheritdoc IReadings
    function trim(
        uint32 period,
        uint16 member,
        bytes calldata row,
        bytes calldata trimmed,
        bytes32[] calldata arrivals
    ) external {
        COMMUNITY.requireHolder(Role.Operator, msg.sender);
        require(!COMMUNITY.isClosed(period), CorrectionsClosed(period));
        Terms memory terms = COMMUNITY.terms();
        (uint256 first, uint256 stop) = terms.tenure(period, COMMUNITY.meterOf(member));
        require(stop < terms.periodSlots, NotRemoved(member));

        if (_statuses[period][member] != 0) {
            uint256 cellBytes = Cells.readingBytes(terms.key);
            (uint256 kept, uint256 partBytes) = (cellBytes * stop, cellBytes * terms.partSlots);
            require(
                row.length == cellBytes * terms.periodSlots && trimmed.length == row.length,
                Rows.WrongLength()
            );
            require(
                bytes30(Rows.root(row, partBytes)) == rootInForce(period, member, arrivals)
                    && keccak256(trimmed[:kept]) == keccak256(row[:kept]),
                NotTheReadings()
            );
            _details[period][member] = Detail({
                root: bytes30(Rows.root(trimmed, partBytes)),
                missingSlots: checkRow(terms, member, trimmed, Cells.MAX_WH, first, stop)
            });
            _statuses[period][member] |= DETAILED;
        }
        markRevised(period);
        emit Trimmed(period, terms.time(), member, stop);
    }

    /// @dev Called when a period's readings have changed.
    function markRevised(uint32 period) internal virtual;

    /// @dev Checks that `roots` are those of every member's reading in force, or blank for none.
    /// It blanks each root that it has found good.
    function checkRoots(uint32 period, bytes32[] memory roots, bytes32[] calldata arrivals)
        internal
        view
    {
        require(roots.length == COMMUNITY.memberCount(), NotTheReadings());
        checkArrivals(period, arrivals);
        for (uint256 i = 0; i < arrivals.length; ++i) {
            uint16 member = uint16(uint256(arrivals[i]));
            require(bytes30(roots[member]) == rootAfter(period, arrivals[i]), NotTheReadings());
            roots[member] = BLANK_ROOT;
        }
        for (uint256 member = 0; member < roots.length; ++member) {
            require(roots[member] == BLANK_ROOT, NotTheReadings());
        }
    }

    /// @return rank Of the member's reading in force, or zero if it has none.
    /// @return missingSlots For how many slots of the period it owes a reading.
    function standing(Terms memory terms, uint32 period, uint256 member)
        internal
        view
        returns (uint32 rank, uint256 missingSlots)
    {
        uint32 status = _statuses[period][member];
        if (status & DETAILED != 0) missingSlots = _details[period][uint16(member)].missingSlots;
        if (status == 0) {
            (uint256 first, uint256 stop) = terms.tenure(period, COMMUNITY.meterOf(uint16(member)));
            missingSlots = stop - first;
        }
        return (status & RANK, missingSlots);
    }

    /// @dev Returns the arrival, or zero if this reading replaces an earlier one.
    function post(Batch memory batch, Envelope calldata envelope, bytes calldata row)
        private
        returns (bytes32 arrival)
    {
        (Terms memory terms, uint32 period, uint16 member) =
            (batch.terms, batch.period, envelope.member);
        (Meter memory meter, bool replaced, uint24 largestWh) = COMMUNITY.meterIn(member, period);
        if (envelope.byProvider) meter.capacityWh = largestWh;
        uint32 earlier = _statuses[period][member];
        uint32 status = authorise(batch, envelope, row, meter.key, earlier);
        bool meterMay = batch.takesMeters && (earlier == 0 || !replaced);
        require(envelope.byProvider || meterMay, ProviderOnly(member));

        (uint256 first, uint256 stop) = terms.tenure(period, meter);
        require(first < stop, NotEnrolled(member));
        uint16 missingSlots = checkRow(terms, member, row, meter.capacityWh, first, stop);

        bytes30 root = bytes30(Rows.root(row, Cells.readingBytes(terms.key) * terms.partSlots));
        if (earlier == 0) arrival = root | bytes32(uint256(member));
        if (earlier != 0 || missingSlots > 0) {
            _details[period][member] = Detail({root: root, missingSlots: missingSlots});
            status |= DETAILED;
        }
        _statuses[period][member] = status;
    }

    /// @dev Checks the signature, and that the reading outranks the one with the status `earlier`.
    function authorise(
        Batch memory batch,
        Envelope calldata envelope,
        bytes calldata row,
        address meterKey,
        uint32 earlier
    ) private returns (uint32 status) {
        (uint16 member, uint16 revision, bool byProvider) =
            (envelope.member, envelope.revision, envelope.byProvider);
        bytes32 message = keccak256(
            abi.encode(READINGS, batch.period, member, revision, byProvider, keccak256(row))
        );
        address signer = byProvider ? batch.provider : meterKey;
        requireSigned(member, signer, message, envelope.signature);
        status = byProvider ? PROVIDER | revision : revision;

        // A new key counts on from the old one, so that no old signature becomes valid again. Only
        // if that has used up half of the numbers may it start afresh.
        uint32 toBeat = earlier & RANK;
        if (earlier & UPPER_HALF != 0 && signer != _signers[batch.period][member]) {
            toBeat &= PROVIDER;
        }
        require(revision > 0 && status > toBeat, StaleRevision(member));
        if (revision >= UPPER_HALF) _signers[batch.period][member] = signer;
    }

    function checkArrivals(uint32 period, bytes32[] calldata arrivals) private view {
        bytes32 arrivalsHash = 0;
        for (uint256 i = 0; i < arrivals.length; ++i) {
            arrivalsHash = Hashes.efficientKeccak256(arrivalsHash, arrivals[i]);
        }
        require(arrivalsHash == _arrivalsHash[period], NotTheReadings());
    }

    /// @dev The root of the reading in force of the member that first posted `arrival`.
    function rootAfter(uint32 period, bytes32 arrival) private view returns (bytes30) {
        uint16 member = uint16(uint256(arrival));
        if (_statuses[period][member] & DETAILED == 0) return bytes30(arrival);
        return _details[period][member].root;
    }

    /// @dev The member has a reading, so it is among the arrivals.
    function rootInForce(uint32 period, uint16 member, bytes32[] calldata arrivals)
        private
        view
        returns (bytes30)
    {
        checkArrivals(period, arrivals);
        uint256 place = 0;
        while (uint16(uint256(arrivals[place])) != member) ++place;
        return rootAfter(period, arrivals[place]);
    }

    /// @dev Checks a row, of which the member belongs to the slots in [first, stop).
    function checkRow(
        Terms memory terms,
        uint16 member,
        bytes calldata row,
        uint256 capacityWh,
        uint256 first,
        uint256 stop
    ) private pure returns (uint16 missingSlots) {
        (uint256 slots, uint256 cellBytes) = (terms.periodSlots, Cells.readingBytes(terms.key));
        bool allocated = terms.key == SharingKey.Operator;
        bool allWithin = allocated
            ? Cells.allAllocatedWithin(row, capacityWh)
            : Cells.allWithin(row, capacityWh);
        if (allWithin && stop - first == slots) return 0;
        unchecked {
            for (uint256 slot = 0; slot < slots; ++slot) {
                uint256 cell = Cells.readingAt(row, slot * cellBytes);
                bool enrolled = first <= slot && slot < stop;
                if (cell == Cells.MISSING) {
                    if (enrolled) ++missingSlots;
                } else if (!enrolled) {
                    revert OutsideMembership(member, slot);
                } else if (!Cells.isWithin(cell, capacityWh << 24 | capacityWh)) {
                    revert AboveCapacity(member, slot);
                }
                if (allocated) {
                    uint256 allocation = Cells.readingAt(row, slot * cellBytes + Cells.READING);
                    require(Cells.isWithin(allocation, cell), AllocationAboveReading(member, slot));
                }
            }
        }
    }
}
// forge-lint: disable-end(unsafe-typecast)
// slither-disable-end naming-convention,calls-loop
