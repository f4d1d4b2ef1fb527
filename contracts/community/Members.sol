// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Signed} from "../Signed.sol";
import {Meter, Role, Signature, Terms} from "../Types.sol";
import {IMembers} from "../interfaces/IMembers.sol";
import {Calendar} from "../libraries/Calendar.sol";
import {Roles} from "./Roles.sol";

/// @notice The part of a community that keeps its members and their keys. See IMembers.
abstract contract Members is IMembers, Roles, Signed {
    using Calendar for Terms;
    using SafeCast for uint256;

    /// @dev The first word is all that posting a reading needs.
    struct Member {
        address meterKey;
        uint24 capacityWh;
        uint32 firstSlot;
        uint32 stopSlot;
        bool hasFormerMeters;
        address key;
        uint32 nonce;
        uint40 heldUntil;
        uint24 formerMeters;
    }

    /// @dev It was the member's meter until `stopPeriod`, which had not ended when it was replaced.
    struct FormerMeter {
        address key;
        uint24 capacityWh;
        uint64 stopPeriod;
    }

    /// @dev What a member had before its keys were last replaced without its consent.
    struct Ousted {
        Keys keys;
        uint24 formerMeters;
    }

    struct Proposal {
        bytes32 keysHash;
        address operator;
        uint64 readyAt;
    }

    uint256 private constant PROPOSAL_LIFE = 30 days;

    bytes32 private constant REKEY = keccak256(
        "Rekey(uint16 member,uint32 nonce,address key,address meterKey,uint24 capacityWh)"
    );
    bytes32 private constant VETO = keccak256("Veto(uint16 member,uint32 nonce)");

    /// @inheritdoc IMembers
    uint16 public memberCount;
    mapping(uint16 member => Member) private _members;
    mapping(uint16 member => mapping(uint256 place => FormerMeter)) private _formerMeters;
    mapping(uint16 member => Proposal) private _proposals;
    mapping(uint16 member => Ousted) private _ousted;

    /// @inheritdoc IMembers
    function admit(Admission[] calldata admissions) external only(Role.Operator) {
        Terms memory terms = _terms;
        uint16 first = memberCount;
        require(first + admissions.length <= terms.maxMembers, CommunityFull());
        (uint256 time, bool guarded) = (terms.time(), isGuarded());
        // A newcomer can raise the others' use charges, so they get time to withdraw first.
        uint256 soonest = terms.tieLine > 0 || terms.exponent > 1 ? time + terms.keyDelay : time;
        uint16 member = first;
        for (uint256 i = 0; i < admissions.length; ++i) {
            (address key, Meter memory meter) = (admissions[i].key, admissions[i].meter);
            requireUsable(meter.key, meter.capacityWh);
            require(meter.firstSlot <= meter.stopSlot, BadMember());
            if (guarded && terms.slotStart(meter.firstSlot) < soonest) {
                requireCountersigned(keccak256(abi.encode(member, key, meter)));
            }
            Member storage entry = _members[member];
            (entry.key, entry.meterKey, entry.capacityWh) = (key, meter.key, meter.capacityWh);
            (entry.firstSlot, entry.stopSlot) = (meter.firstSlot, meter.stopSlot);
            emit Admitted(member++, time, key, meter);
        }
        memberCount = member;
        openAccounts(first, member);
    }

    /// @inheritdoc IMembers
    function remove(uint16 member, uint32 stopSlot) external only(Role.Operator) {
        Terms memory terms = _terms;
        Member storage entry = known(member);
        require(entry.firstSlot <= stopSlot && stopSlot < entry.stopSlot, BadMember());
        uint256 time = terms.time();
        if (terms.slotStart(stopSlot) < time) {
            require(!isClosed(stopSlot / terms.periodSlots), Backdated(member));
            if (isGuarded()) requireCountersigned(keccak256(abi.encode(member, stopSlot)));
        }
        entry.stopSlot = stopSlot;
        emit Removed(member, time, stopSlot);
    }

    /// @inheritdoc IMembers
    function proposeKeys(uint16 member, Keys calldata keys) external only(Role.Operator) {
        known(member);
        requireUsable(keys.meterKey, keys.capacityWh);
        uint256 time = currentTime();
        _proposals[member] = Proposal({
            keysHash: keccak256(abi.encode(keys)),
            operator: msg.sender,
            readyAt: (time + _terms.keyDelay).toUint64()
        });
        emit KeysProposed(member, time, keys);
    }

    /// @inheritdoc IMembers
    function withdrawProposal(uint16 member) external only(Role.Operator) {
        dropProposal(member);
        emit ProposalWithdrawn(member, currentTime());
    }

    /// @inheritdoc IMembers
    function vetoKeys(uint16 member, Signature calldata veto) external {
        dropProposal(member);
        bytes32 message = keccak256(abi.encode(VETO, member, _members[member].nonce++));
        requireSigned(member, keyOf(member), message, veto);
        emit KeysVetoed(member, currentTime(), veto);
    }

    /// @inheritdoc IMembers
    function replaceKeys(uint16 member, Keys calldata keys, Signature calldata consent) external {
        Member storage entry = known(member);
        require(hasMeter(entry, keys) || isProposed(member, keys), NotProposed(member));
        bytes32 message = keccak256(abi.encode(REKEY, member, entry.nonce, keys));
        requireSigned(member, keyOf(member), message, consent);
        rekey(member, keys);
        emit KeysReplaced(member, currentTime(), keys, consent);
    }

    /// @inheritdoc IMembers
    function enforceKeys(uint16 member, Keys calldata keys) external {
        uint256 time = currentTime();
        require(isProposed(member, keys), NotProposed(member));
        require(time >= _proposals[member].readyAt, VetoStillOpen(member));
        // An earlier hold has ended by now: it began before this proposal, and was no longer.
        Member storage entry = _members[member];
        Keys memory own =
            Keys({key: entry.key, meterKey: entry.meterKey, capacityWh: entry.capacityWh});
        _ousted[member] = Ousted({keys: own, formerMeters: entry.formerMeters});
        entry.heldUntil = (time + _terms.keyDelay).toUint40();
        rekey(member, keys);
        emit KeysReplaced(member, time, keys, Signature({r: 0, vs: 0}));
    }

    /// @inheritdoc IMembers
    function restoreKeys(uint16 member) external {
        uint256 time = currentTime();
        Member storage entry = known(member);
        Ousted memory ousted = _ousted[member];
        require(time < entry.heldUntil && msg.sender == ousted.keys.key, NothingToRestore(member));
        rekey(member, ousted.keys);
        // The meters in between are forgotten, so that the restored one can revise what they stated.
        (entry.heldUntil, entry.formerMeters) = (0, ousted.formerMeters);
        emit KeysRestored(member, time);
    }

    /// @inheritdoc IMembers
    function nonceOf(uint16 member) external view returns (uint32) {
        return known(member).nonce;
    }

    /// @inheritdoc IMembers
    function heldUntil(uint16 member) external view returns (uint256) {
        return _members[member].heldUntil;
    }

    /// @inheritdoc IMembers
    function meterIn(uint16 member, uint32 period)
        external
        view
        returns (Meter memory meter, bool replaced, uint24 largestWh)
    {
        meter = meterOf(member);
        largestWh = meter.capacityWh;
        if (!_members[member].hasFormerMeters) return (meter, false, largestWh);
        mapping(uint256 => FormerMeter) storage formers = _formerMeters[member];
        uint256 count = _members[member].formerMeters;
        uint256 place = count;
        while (place > 0 && period < formers[place - 1].stopPeriod) --place;
        if (place < count) {
            FormerMeter storage former = formers[place];
            replaced = former.key != meter.key;
            (meter.key, meter.capacityWh) = (former.key, former.capacityWh);
            if (former.capacityWh > largestWh) largestWh = former.capacityWh;
        }
    }

    /// @inheritdoc IMembers
    function keyOf(uint16 member) public view returns (address) {
        address key = known(member).key;
        return key == address(0) ? holderOf(Role.Operator) : key;
    }

    /// @inheritdoc IMembers
    function meterOf(uint16 member) public view returns (Meter memory) {
        Member storage entry = known(member);
        return Meter({
            key: entry.meterKey,
            capacityWh: entry.capacityWh,
            firstSlot: entry.firstSlot,
            stopSlot: entry.stopSlot
        });
    }

    function isClosed(uint32 period) public view virtual returns (bool);

    function openAccounts(uint16 first, uint16 stop) internal virtual;

    /// @dev Whether money is at stake, so that some admissions and removals take a second key.
    function isGuarded() internal view virtual returns (bool);

    function rekey(uint16 member, Keys memory keys) private {
        Member storage entry = _members[member];
        if (!hasMeter(entry, keys)) retireMeter(member);
        (entry.key, entry.meterKey, entry.capacityWh) = (keys.key, keys.meterKey, keys.capacityWh);
        ++entry.nonce;
        delete _proposals[member];
    }

    /// @dev A meter that saw no period end is not kept, so there is at most one for each period.
    function retireMeter(uint16 member) private {
        Member storage entry = _members[member];
        uint64 period = _terms.periodsEnded(currentTime()).toUint64();
        uint24 count = entry.formerMeters;
        if (count > 0 && _formerMeters[member][count - 1].stopPeriod == period) return;
        _formerMeters[member][count] =
            FormerMeter({key: entry.meterKey, capacityWh: entry.capacityWh, stopPeriod: period});
        (entry.hasFormerMeters, entry.formerMeters) = (true, count + 1);
    }

    function dropProposal(uint16 member) private {
        require(_proposals[member].readyAt != 0, NotProposed(member));
        delete _proposals[member];
    }

    function known(uint16 member) private view returns (Member storage) {
        require(member < memberCount, UnknownMember(member));
        return _members[member];
    }

    function isProposed(uint16 member, Keys calldata keys) private view returns (bool) {
        Proposal storage proposal = _proposals[member];
        return proposal.keysHash == keccak256(abi.encode(keys))
            && proposal.operator == holderOf(Role.Operator)
            && currentTime() < proposal.readyAt + PROPOSAL_LIFE;
    }

    function hasMeter(Member storage entry, Keys memory keys) private view returns (bool) {
        return keys.meterKey == entry.meterKey && keys.capacityWh == entry.capacityWh;
    }

    function requireUsable(address meterKey, uint24 capacityWh) private view {
        require(meterKey != address(0), BadMember());
        require(capacityWh <= _terms.maxCapacityWh, AboveMaxCapacity(_terms.maxCapacityWh));
    }
}
