// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Accounts} from "./Accounts.sol";
import {Signed} from "./Signed.sol";
import {Meter, Role, Signature, Terms} from "./Types.sol";
import {Calendar} from "./libraries/Calendar.sol";
import {Cells} from "./libraries/Cells.sol";

// Immutables are in capitals, like constants.
// slither-disable-start naming-convention

/// @notice A community's terms, roles, members, keys and tariffs. Its address names a deployment.
/// @dev Members are numbered from 0 in the order of admission, and a number is never used again.
contract Community is Signed {
    using Calendar for Terms;

    struct Admission {
        address key;
        Meter meter;
    }

    struct Keys {
        address key;
        address meterKey;
        uint24 capacityWh;
    }

    struct Links {
        address orderBook;
        address settlement;
        address accounts;
        // Zero where no feeder is modelled.
        address genomePool;
    }

    struct Member {
        Meter meter;
        address key;
        // Counts the member's vetoes and changes of keys, so that neither can be replayed.
        uint32 nonce;
    }

    struct Proposal {
        bytes32 keysHash;
        uint256 readyAt;
    }

    struct Tariff {
        bytes26 digest;
        uint48 publishedAt;
    }

    /// @notice The version of the contracts' interface and events.
    uint256 public constant FORMAT = 1;

    bytes32 private constant REKEY = keccak256(
        "Rekey(uint16 member,uint32 nonce,address key,address meterKey,uint24 capacityWh)"
    );
    bytes32 private constant VETO = keccak256("Veto(uint16 member,uint32 nonce)");

    /// @notice The block from which the deployment's logs run.
    uint256 public immutable FIRST_BLOCK = block.number;
    address private immutable DEPLOYER = msg.sender;

    Terms private _terms;
    Links private _links;
    address[5] private _holders;
    uint16 public memberCount;
    mapping(uint16 member => Member) private _members;
    mapping(uint16 member => Proposal) private _proposals;
    mapping(uint32 period => Tariff) private _tariffs;

    event Founded(Terms terms, address[5] holders, string description);
    event Linked(Links links);
    // Readers take every event in order, and filter by no address.
    // slither-disable-next-line unindexed-event-address
    event RoleHandedOver(uint256 time, Role role, address holder);
    event Admitted(uint16 indexed member, uint256 time, address key, Meter meter);
    event Removed(uint16 indexed member, uint256 time, uint32 stopSlot);
    event KeysProposed(uint16 indexed member, uint256 time, Keys keys);
    event KeysVetoed(uint16 indexed member, uint256 time, Signature veto);
    /// @dev `consent` is zero where the delay ran out instead.
    event KeysReplaced(uint16 indexed member, uint256 time, Keys keys, Signature consent);
    event TariffPublished(uint32 indexed period, uint256 time, bytes tariff);

    error BadTerms();
    error NotDeployer();
    error AlreadyLinked();
    error NotHolder(Role role);
    error CommunityFull();
    error BadMember();
    error UnknownMember(uint16 member);
    error Backdated(uint16 member);
    error NotProposed(uint16 member);
    error VetoStillOpen(uint16 member);
    error GateClosed(uint32 period);
    error BadTariff(uint32 period, uint256 slot);
    error NoTariff(uint32 period);
    error NotTheTariff(uint32 period);

    modifier only(Role role) {
        requireHolder(role, msg.sender);
        _;
    }

    /// @param description JSON that tells auditors the mechanism, the time zone and the currency.
    constructor(Terms memory terms_, address[5] memory holders, string memory description) {
        uint256 periodSeconds = uint256(terms_.periodSlots) * terms_.slotSeconds;
        require(
            terms_.slotSeconds >= 60 && terms_.slotSeconds <= 3600 && terms_.partSlots > 0
                && terms_.partSlots <= terms_.periodSlots && terms_.genesis > 2 * periodSeconds
                && terms_.clearLead < terms_.revealLead && terms_.revealLead < terms_.commitLead
                && terms_.commitLead < periodSeconds && terms_.readingWindow > 0
                && terms_.keyDelay > 0 && terms_.marketSeconds > 0 && terms_.chainSeconds > 0
                && terms_.sellerShare <= 100 && terms_.exponent >= 1
                && terms_.exponent <= (terms_.retailerBillsGrid ? 1 : 3)
                && terms_.minPrice <= terms_.maxPrice && terms_.maxFee >= 0
                && terms_.maxMembers <= type(uint16).max - 1,
            BadTerms()
        );
        _terms = terms_;
        _holders = holders;
        emit Founded(terms_, holders, description);
    }

    /// @notice Name the other contracts, once. Nobody can be admitted before.
    function link(Links calldata links_) external {
        require(msg.sender == DEPLOYER, NotDeployer());
        require(_links.accounts == address(0), AlreadyLinked());
        _links = links_;
        emit Linked(links_);
    }

    /// @notice Only its holder can pass a role on, so the operator cannot appoint a data provider.
    function handOver(Role role, address holder) external only(role) {
        _holders[uint256(role)] = holder;
        emit RoleHandedOver(_terms.time(), role, holder);
    }

    // Members

    /// @notice A member's first slot may lie in the past, so that earlier downloads can be settled.
    function admit(Admission[] calldata admissions) external only(Role.Operator) {
        uint16 first = memberCount;
        require(first + admissions.length <= _terms.maxMembers, CommunityFull());
        uint256 time = _terms.time();
        uint16 member = first;
        for (uint256 i = 0; i < admissions.length; ++i) {
            (address key, Meter calldata meter) = (admissions[i].key, admissions[i].meter);
            requireUsable(key, meter.key, meter.capacityWh);
            require(meter.firstSlot <= meter.stopSlot, BadMember());
            _members[member] = Member({meter: meter, key: key, nonce: 0});
            emit Admitted(member++, time, key, meter);
        }
        memberCount = member;
        Accounts(_links.accounts).open(first, member);
    }

    /// @notice End a membership before `stopSlot`, which has not begun. Its balance stays its own.
    function remove(uint16 member, uint32 stopSlot) external only(Role.Operator) {
        Meter storage meter = known(member).meter;
        uint256 time = _terms.time();
        require(_terms.slotStart(stopSlot) >= time, Backdated(member));
        require(meter.firstSlot <= stopSlot && stopSlot < meter.stopSlot, BadMember());
        meter.stopSlot = stopSlot;
        emit Removed(member, time, stopSlot);
    }

    // Keys

    /// @notice Start the public delay after which `keys` may replace a member's.
    function proposeKeys(uint16 member, Keys calldata keys) external only(Role.Operator) {
        known(member);
        requireUsable(keys.key, keys.meterKey, keys.capacityWh);
        uint256 time = _terms.time();
        _proposals[member] =
            Proposal({keysHash: keccak256(abi.encode(keys)), readyAt: time + _terms.keyDelay});
        emit KeysProposed(member, time, keys);
    }

    function vetoKeys(uint16 member, Signature calldata veto) external {
        Member storage entry = known(member);
        require(_proposals[member].readyAt != 0, NotProposed(member));
        requireSigned(member, entry.key, keccak256(abi.encode(VETO, member, entry.nonce++)), veto);
        delete _proposals[member];
        emit KeysVetoed(member, _terms.time(), veto);
    }

    /// @notice Replace keys at once, with the member's consent. A member replaces its own key at
    /// will, but its meter only as the operator proposed: else it could state its own readings.
    function replaceKeys(uint16 member, Keys calldata keys, Signature calldata consent) external {
        Member storage entry = known(member);
        requireUsable(keys.key, keys.meterKey, keys.capacityWh);
        bool sameMeter =
            keys.meterKey == entry.meter.key && keys.capacityWh == entry.meter.capacityWh;
        require(sameMeter || isProposed(member, keys), NotProposed(member));
        bytes32 message = keccak256(abi.encode(REKEY, member, entry.nonce, keys));
        requireSigned(member, entry.key, message, consent);
        rekey(member, keys, consent);
    }

    /// @notice Replace keys as proposed, once the delay has passed with no veto.
    function enforceKeys(uint16 member, Keys calldata keys) external {
        require(isProposed(member, keys), NotProposed(member));
        require(_terms.time() >= _proposals[member].readyAt, VetoStillOpen(member));
        rekey(member, keys, Signature({r: 0, vs: 0}));
    }

    // Tariffs

    /// @notice Publish a period's tariff, or change it before the gate. After the gate a period
    /// can only get its first tariff. It then has no orders, because a commitment needs a tariff.
    function publishTariff(uint32 period, bytes calldata tariff) external only(Role.Operator) {
        Terms memory terms_ = _terms;
        uint256 time = terms_.time();
        require(
            _tariffs[period].publishedAt == 0 || time < terms_.commitBy(period), GateClosed(period)
        );
        require(tariff.length == Cells.TARIFF * terms_.periodSlots, NotTheTariff(period));
        for (uint256 slot = 0; slot < terms_.periodSlots; ++slot) {
            (int256 importPrice, int256 exportPrice, int256 fee) = Cells.tariffAt(tariff, slot);
            require(
                importPrice >= terms_.minPrice && importPrice <= terms_.maxPrice
                    && exportPrice >= terms_.minPrice && exportPrice <= terms_.maxPrice && fee >= 0
                    && fee <= terms_.maxFee,
                BadTariff(period, slot)
            );
        }
        // The digest is cut on purpose, to share a word with the time.
        // forge-lint: disable-next-line(unsafe-typecast)
        _tariffs[period] = Tariff({digest: bytes26(keccak256(tariff)), publishedAt: uint48(time)});
        emit TariffPublished(period, time, tariff);
    }

    // Views

    function terms() external view returns (Terms memory) {
        return _terms;
    }

    function links() external view returns (Links memory) {
        return _links;
    }

    function holderOf(Role role) external view returns (address) {
        return _holders[uint256(role)];
    }

    function keyOf(uint16 member) external view returns (address) {
        return known(member).key;
    }

    function nonceOf(uint16 member) external view returns (uint32) {
        return known(member).nonce;
    }

    function meterOf(uint16 member) external view returns (Meter memory) {
        return known(member).meter;
    }

    /// @notice Zero if the period has no tariff.
    function tariffPublishedAt(uint32 period) external view returns (uint256) {
        return _tariffs[period].publishedAt;
    }

    function requireTariff(uint32 period, bytes32 tariffHash) external view {
        require(_tariffs[period].publishedAt != 0, NoTariff(period));
        // forge-lint: disable-next-line(unsafe-typecast)
        require(_tariffs[period].digest == bytes26(tariffHash), NotTheTariff(period));
    }

    function requireHolder(Role role, address caller) public view {
        require(caller == _holders[uint256(role)], NotHolder(role));
    }

    function rekey(uint16 member, Keys calldata keys, Signature memory consent) private {
        Member storage entry = _members[member];
        (entry.key, entry.meter.key, entry.meter.capacityWh) =
        (keys.key, keys.meterKey, keys.capacityWh);
        ++entry.nonce;
        delete _proposals[member];
        emit KeysReplaced(member, _terms.time(), keys, consent);
    }

    function known(uint16 member) private view returns (Member storage) {
        require(member < memberCount, UnknownMember(member));
        return _members[member];
    }

    function isProposed(uint16 member, Keys calldata keys) private view returns (bool) {
        return _proposals[member].keysHash == keccak256(abi.encode(keys));
    }

    function requireUsable(address key, address meterKey, uint24 capacityWh) private pure {
        require(
            key != address(0) && meterKey != address(0) && capacityWh <= Cells.MAX_WH, BadMember()
        );
    }
}
// slither-disable-end naming-convention
