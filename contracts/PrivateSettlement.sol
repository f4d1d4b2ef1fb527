// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {Signed} from "./Signed.sol";
import {Meter, Role, SharingKey, Tally, Terms} from "./Types.sol";
import {IAccounts} from "./interfaces/IAccounts.sol";
import {IBilling} from "./interfaces/IBilling.sol";
import {ICommunity} from "./interfaces/ICommunity.sol";
import {IPrivateSettlement} from "./interfaces/IPrivateSettlement.sol";
import {Bits} from "./libraries/Bits.sol";
import {Calendar} from "./libraries/Calendar.sol";
import {Curve, Point} from "./libraries/Curve.sol";
import {Folded} from "./libraries/Folded.sol";
import {Tariffs} from "./libraries/Tariffs.sol";
import {UnitPrices} from "./libraries/UnitPrices.sol";

// Immutables are in capitals, like constants. Loops call only views of this deployment's own
// contracts, which no member can make fail for another.
// slither-disable-start naming-convention,calls-loop

/// @notice Checks the proof of a month's bills. See IPrivateSettlement.
/// @dev ledger/proofs/bills.py has the prover, and this verifier's twin.
contract PrivateSettlement is IPrivateSettlement, Signed {
    using Calendar for Terms;
    using Curve for Point;

    enum Stage {
        Idle,
        Open,
        Proved
    }

    struct Month {
        uint32 stopSlot;
        uint32 revision;
        bytes32 totalsHash;
        bytes32 tallyHash;
    }

    /// @dev What the entries so far add up to.
    struct Sums {
        uint16 members;
        bytes32 list;
        // The bills and the gaps, hashed one onto the other, for `charge` to compare.
        bytes32 bills;
        uint256 weightedBills;
        // Each member's rows are folded into one. These are added with the members' weights, and
        // where totals are proved, also without.
        Point weighted;
        Point plain;
    }

    uint256 private constant ORDER = Curve.ORDER;
    /// @dev How many generators one contract's code holds.
    uint256 private constant PER_KEEPER = 260;

    bytes32 private constant CLAIM = keccak256(
        "Claim(uint32 firstSlot,uint32 stopSlot,uint32 revision,uint16 members,uint16 rowLength,"
        "uint128 boundNano,bytes32 list,bytes32 seal)"
    );
    bytes32 private constant MONTH = keccak256(
        "Month(uint32 month,uint32 revision,uint16 member,uint32 firstSlot,uint32 stopSlot,"
        "uint24 capacityWh,uint16 missingSlots,bytes32 readingsHash,bytes commitments)"
    );

    ICommunity public immutable COMMUNITY;
    uint16 public immutable ROW_LENGTH;
    bool private immutable HAS_TOTALS;

    /// @notice A month is known by its first slot.
    mapping(uint32 firstSlot => Month) public monthAt;
    uint32[] private _months;
    /// @dev Generator 0 carries the blinding, 1 a single number, and the others a row.
    address[] private _keepers;

    // The proof that is under way.
    Stage private _stage;
    uint32 private _steps;
    Claim private _claim;
    Sums private _sums;
    /// @dev The challenge of each round of folding, and the state of the transcript after the last.
    uint256[] private _folds;
    bytes32 private _transcript;
    /// @dev The cross terms, with the weights that the folding gives them.
    Point private _crossTerms;
    int256 private _gridNano;

    modifier onlyOperator() {
        COMMUNITY.requireHolder(Role.Operator, msg.sender);
        _;
    }

    modifier inTurn(uint256 step) {
        require(_stage == Stage.Open && step == _steps++, OutOfTurn());
        _;
    }

    constructor(ICommunity community, uint16 rowLength) {
        Terms memory terms = community.terms();
        require(
            Tariffs.isPlainPool(terms) && terms.key != SharingKey.Static && rowLength > 0,
            NotForThisCommunity()
        );
        (COMMUNITY, ROW_LENGTH) = (community, rowLength);
        HAS_TOTALS = terms.key == SharingKey.Dynamic;
    }

    /// @inheritdoc IPrivateSettlement
    function addGenerators(uint256 first) external {
        require(first == _keepers.length * PER_KEEPER && !hasGenerators(), OutOfTurn());
        uint256[] memory words = new uint256[](2 * Math.min(PER_KEEPER, 2 + ROW_LENGTH - first));
        for (uint256 i = 0; i < words.length; i += 2) {
            (words[i], words[i + 1]) = Curve.hashedPoint(first + i / 2);
        }
        _keepers.push(Curve.keep(abi.encodePacked(words)));
    }

    /// @inheritdoc IPrivateSettlement
    function open(Claim calldata claim, bytes calldata crossTerms) external onlyOperator {
        require(_stage != Stage.Proved && hasGenerators(), OutOfTurn());
        require(!accounts().hasToken(), NotForThisCommunity());
        Terms memory terms = COMMUNITY.terms();
        checkClaim(terms, claim);
        (_stage, _steps, _claim) = (Stage.Open, 0, claim);
        delete _sums;
        delete _folds;

        uint256 rounds = Math.log2(rows(claim), Math.Rounding.Ceil);
        require(crossTerms.length == 2 * rounds * Curve.POINT, BadProof());
        (bytes32 transcript, Point memory sum) = (statement(claim), Point({x: 0, y: 0}));
        for (uint256 round = 0; round < rounds; ++round) {
            bytes memory pair = crossTerms[2 * round * Curve.POINT:][:2 * Curve.POINT];
            transcript = keccak256(bytes.concat(transcript, pair));
            uint256 e = uint256(transcript) % ORDER;
            Point memory earlier = sum;
            sum = Point({x: 0, y: 0});
            sum.addAt(1, pair, 0);
            sum.add(e, earlier.x, earlier.y);
            sum.addAt(mulmod(e, e, ORDER), pair, 1);
            _folds.push(e);
        }
        (_transcript, _crossTerms) = (transcript, sum);
        emit MonthOpened(terms.time(), claim, crossTerms);
    }

    /// @inheritdoc IPrivateSettlement
    function addMembers(uint256 step, Entry[] calldata entries) external onlyOperator inTurn(step) {
        (Terms memory terms, Claim memory claim, Sums memory sums) =
            (COMMUNITY.terms(), _claim, _sums);
        require(sums.members + entries.length <= claim.members, NotAsClaimed());
        (uint256[] memory byRow,,) = foldWeights(rows(claim));
        (bytes32 fixedBy, address provider) = (statement(claim), COMMUNITY.holderOf(Role.Provider));
        for (uint256 i = 0; i < entries.length; ++i) {
            (Entry calldata entry, uint16 member) = (entries[i], sums.members++);
            bytes32 message = checkEntry(terms, claim, member, entry);
            requireSigned(member, provider, message, entry.signature);
            sums.list = keccak256(abi.encode(sums.list, message, entry.billNano));
            sums.bills = keccak256(abi.encode(sums.bills, entry.billNano, entry.missingSlots > 0));
            uint256 weight = uint256(keccak256(abi.encode(fixedBy, member))) % ORDER;
            addEntry(sums, entry, weight, byRow, provesTotals(claim));
        }
        _sums = sums;
        emit MembersAdded(terms.time(), entries);
    }

    /// @inheritdoc IPrivateSettlement
    function addRangeProof(uint256 step, bytes calldata piece) external onlyOperator inTurn(step) {
        require(_sums.members == _claim.members, OutOfTurn());
        _sums.list = keccak256(abi.encode(_sums.list, keccak256(piece)));
        emit RangeProofAdded(COMMUNITY.terms().time(), piece);
    }

    /// @inheritdoc IPrivateSettlement
    function close(Disclosure calldata shown, Response calldata response) external onlyOperator {
        (Terms memory terms, Claim memory claim) = (COMMUNITY.terms(), _claim);
        require(_stage == Stage.Open, OutOfTurn());
        require(_sums.members == claim.members && _sums.list == claim.list, NotAsClaimed());
        checkDisclosure(terms, claim, shown);

        Month storage month = monthAt[claim.firstSlot];
        bytes32 totalsHash = keccak256(shown.totals);
        if (claim.revision == 1) _months.push(claim.firstSlot);
        else require(totalsHash == month.totalsHash, TotalsChanged());
        (month.stopSlot, month.revision) = (claim.stopSlot, claim.revision);
        month.totalsHash = totalsHash;

        UnitPrices.Month memory prices = UnitPrices.month(terms, claim, shown);
        require(prices.boundNano == claim.boundNano, NotAsClaimed());
        verify(claim, prices.nano, provesTotals(claim) ? shown.totals : shown.totals[:0], response);
        (_stage, _gridNano) = (Stage.Proved, prices.gridNano);
        emit MonthProved(terms.time(), shown.salt, shown.totals, response);
    }

    /// @inheritdoc IPrivateSettlement
    function charge(Tally calldata tally, Tally calldata previous) external {
        require(_stage == Stage.Proved, OutOfTurn());
        (int256[] calldata billNano, uint256[] calldata gaps) = (tally.billNano, tally.gaps);
        (bytes32 bills, uint256[] memory ofMembers) = (0, Bits.none(billNano.length));
        for (uint256 member = 0; member < billNano.length; ++member) {
            bool hasGap = Bits.has(gaps, member);
            if (hasGap) Bits.add(ofMembers, member);
            bills = keccak256(abi.encode(bills, billNano[member], hasGap));
        }
        // The accounts see to it that the community's takes the rest.
        require(
            bills == _sums.bills && tally.gridNano == _gridNano && tally.reserves.length == 0
                && keccak256(abi.encodePacked(gaps)) == keccak256(abi.encodePacked(ofMembers)),
            NotTheTally()
        );
        Month storage month = monthAt[_claim.firstSlot];
        // slither-disable-next-line uninitialized-local
        Tally memory empty;
        bytes32 expected = month.revision == 1 ? keccak256(abi.encode(empty)) : month.tallyHash;
        require(keccak256(abi.encode(previous)) == expected, NotTheTally());
        (_stage, month.tallyHash) = (Stage.Idle, keccak256(abi.encode(tally)));
        emit MonthCharged(COMMUNITY.terms().time(), tally);
        accounts().charge(tally, previous);
    }

    /// @inheritdoc IBilling
    /// @dev There is nothing to note: a correction may follow at any time, on the tariffs in force.
    function reopen(uint32) external view {
        require(msg.sender == address(COMMUNITY), NotTheCommunity());
    }

    function checkClaim(Terms memory terms, Claim calldata claim) private view {
        Month storage month = monthAt[claim.firstSlot];
        require(
            claim.firstSlot < claim.stopSlot && terms.slotStart(claim.stopSlot) <= terms.time()
                && claim.revision == month.revision + 1 && claim.members == COMMUNITY.memberCount()
                && claim.rowLength == ROW_LENGTH,
            BadClaim()
        );
        if (claim.revision > 1) {
            require(claim.stopSlot == month.stopSlot, BadClaim());
            require(!COMMUNITY.isClosed((claim.stopSlot - 1) / terms.periodSlots), MonthClosed());
            return;
        }
        uint32[] memory months = _months;
        for (uint256 i = 0; i < months.length; ++i) {
            require(
                claim.stopSlot <= months[i] || monthAt[months[i]].stopSlot <= claim.firstSlot,
                MonthsOverlap(months[i])
            );
        }
    }

    /// @dev Returns what the provider must have signed. That includes the member's slots and its
    /// capacity as they are now, which are the limits that the range proof is checked against.
    function checkEntry(Terms memory terms, Claim memory claim, uint16 member, Entry calldata entry)
        private
        view
        returns (bytes32)
    {
        // The meter's key is of no concern here.
        // slither-disable-next-line unused-return
        (Meter memory meter,, uint24 capacityWh) =
            COMMUNITY.meterIn(member, claim.firstSlot / terms.periodSlots);
        uint256 first = Math.min(Math.max(meter.firstSlot, claim.firstSlot), claim.stopSlot);
        uint256 stop = Math.min(Math.max(meter.stopSlot, claim.firstSlot), claim.stopSlot);
        require(
            entry.commitments.length == (first < stop ? rows(claim) * Curve.POINT : 0)
                && SignedMath.abs(entry.billNano) <= uint256(capacityWh) * claim.boundNano,
            BadEntry(member)
        );
        bytes memory head = abi.encode(MONTH, claim.firstSlot, claim.revision, member, first, stop);
        bytes32 commitments = keccak256(entry.commitments);
        return keccak256(
            bytes.concat(
                head, abi.encode(capacityWh, entry.missingSlots, entry.readingsHash, commitments)
            )
        );
    }

    function addEntry(
        Sums memory sums,
        Entry calldata entry,
        uint256 weight,
        uint256[] memory byRow,
        bool withTotals
    ) private view {
        (bytes memory commitments, Point memory folded) = (entry.commitments, Point({x: 0, y: 0}));
        for (uint256 row = 0; row < commitments.length / Curve.POINT; ++row) {
            folded.addAt(byRow[row], commitments, row);
        }
        sums.weighted.add(weight, folded.x, folded.y);
        if (withTotals) sums.plain.add(1, folded.x, folded.y);
        sums.weightedBills = addmod(
            sums.weightedBills, mulmod(weight, Curve.scalarOf(entry.billNano), ORDER), ORDER
        );
    }

    /// @dev It must be what was sealed, and its tariffs those in force.
    function checkDisclosure(Terms memory terms, Claim memory claim, Disclosure calldata shown)
        private
        view
    {
        uint32 first = claim.firstSlot / terms.periodSlots;
        uint256 slots = claim.stopSlot - claim.firstSlot;
        require(
            shown.tariffs.length == (claim.stopSlot - 1) / terms.periodSlots + 1 - first
                && shown.totals.length == (HAS_TOTALS ? UnitPrices.TOTALS * slots : 0),
            NotAsClaimed()
        );
        bytes32 seal = keccak256(abi.encode(shown.salt, keccak256(shown.totals)));
        for (uint32 i = 0; i < shown.tariffs.length; ++i) {
            bytes32 tariffHash = keccak256(shown.tariffs[i]);
            COMMUNITY.requireTariff(first + i, tariffHash);
            seal = keccak256(abi.encode(seal, tariffHash));
        }
        require(seal == claim.seal, NotAsClaimed());
    }

    /// @dev Two sums of points must vanish: one for the bills, and one for the row and the totals.
    /// @param totals Empty unless they are to be proved.
    function verify(
        Claim memory claim,
        int256[] memory prices,
        bytes calldata totals,
        Response calldata response
    ) private view {
        (uint256 e, uint256 ofTotals) = challenges(response, totals.length > 0);
        (uint256[] memory byRow, uint256[] memory byPriceRow, uint256 ofBills) =
            foldWeights(rows(claim));
        bytes memory generators = allGenerators();
        uint256[] memory row = response.row;

        uint256 billed = mulmod(mulmod(e, ofBills, ORDER), _sums.weightedBills, ORDER);
        Point memory sum = Point({x: 0, y: 0});
        sum.addAt(1, response.masks, 1);
        sum.add(e, _crossTerms.x, _crossTerms.y);
        sum.addAt(
            addmod(billed, ORDER - Folded.cost(row, prices, byPriceRow), ORDER), generators, 1
        );
        sum.addAt(ORDER - response.billBlinding, generators, 0);
        require(sum.isZero(), BadProof());

        Folded.addTotals(row, totals, byRow, ofTotals);
        sum.addAt(1, response.masks, 0);
        sum.add(e, _sums.weighted.x, _sums.weighted.y);
        sum.add(ofTotals, _sums.plain.x, _sums.plain.y);
        uint256 blinding =
            addmod(response.rowBlinding, mulmod(ofTotals, response.totalsBlinding, ORDER), ORDER);
        sum.addAt(ORDER - blinding, generators, 0);
        for (uint256 place = 0; place < row.length; ++place) {
            sum.addAt(ORDER - row[place], generators, 2 + place);
        }
        require(sum.isZero(), BadProof());
    }

    /// @dev Also checks that the response is well formed, so that no proof has two encodings.
    function challenges(Response calldata response, bool withTotals)
        private
        view
        returns (uint256 e, uint256 ofTotals)
    {
        uint256[] calldata row = response.row;
        uint256[3] memory blindings =
            [response.rowBlinding, response.billBlinding, response.totalsBlinding];
        uint256 largest = Math.max(Math.max(blindings[0], blindings[1]), blindings[2]);
        for (uint256 place = 0; place < row.length; ++place) {
            largest = Math.max(largest, row[place]);
        }
        require(
            response.masks.length == 2 * Curve.POINT && row.length == ROW_LENGTH && largest < ORDER
                && (withTotals || response.totalsBlinding == 0),
            BadProof()
        );
        bytes32 transcript = keccak256(bytes.concat(_transcript, response.masks));
        e = uint256(transcript) % ORDER;
        // Drawn last, so that one equation can stand for both the masked row and the totals.
        if (withTotals) {
            ofTotals = uint256(keccak256(abi.encodePacked(transcript, row, blindings))) % ORDER;
        }
    }

    /// @dev Each round merges neighbouring rows: readings a and c into a + e·c, and prices b and d
    /// into e·b + d. These are the weights that each row and the bills have after all rounds.
    function foldWeights(uint256 count)
        private
        view
        returns (uint256[] memory byRow, uint256[] memory byPriceRow, uint256 ofBills)
    {
        uint256[] memory folds = _folds;
        (byRow, byPriceRow, ofBills) = (new uint256[](count), new uint256[](count), 1);
        for (uint256 row = 0; row < count; ++row) {
            (byRow[row], byPriceRow[row]) = (1, 1);
        }
        for (uint256 round = 0; round < folds.length; ++round) {
            ofBills = mulmod(ofBills, folds[round], ORDER);
            for (uint256 row = 0; row < count; ++row) {
                uint256[] memory side = (row >> round) & 1 == 1 ? byRow : byPriceRow;
                side[row] = mulmod(side[row], folds[round], ORDER);
            }
        }
    }

    function allGenerators() private view returns (bytes memory points) {
        address[] memory keepers = _keepers;
        for (uint256 i = 0; i < keepers.length; ++i) {
            points = bytes.concat(points, Curve.kept(keepers[i]));
        }
    }

    function hasGenerators() private view returns (bool) {
        return _keepers.length * PER_KEEPER >= 2 + uint256(ROW_LENGTH);
    }

    /// @dev It binds every challenge to the claim, this contract and this chain.
    function statement(Claim memory claim) private view returns (bytes32) {
        return _hashTypedDataV4(keccak256(abi.encode(CLAIM, claim)));
    }

    function provesTotals(Claim memory claim) private view returns (bool) {
        return HAS_TOTALS && claim.revision == 1;
    }

    function accounts() private view returns (IAccounts) {
        return IAccounts(COMMUNITY.links().accounts);
    }

    /// @dev A member's numbers, two for each slot, fill so many rows. The last ends in zeros.
    function rows(Claim memory claim) private pure returns (uint256) {
        return Math.ceilDiv(2 * uint256(claim.stopSlot - claim.firstSlot), claim.rowLength);
    }
}
// slither-disable-end naming-convention,calls-loop
