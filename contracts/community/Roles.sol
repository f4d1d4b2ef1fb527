// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Role, Terms} from "../Types.sol";
import {IRoles} from "../interfaces/IRoles.sol";
import {Calendar} from "../libraries/Calendar.sol";

/// @notice The part of a community that keeps its roles. See IRoles.
abstract contract Roles is IRoles {
    using Calendar for Terms;

    struct Seat {
        address holder;
        // Until then `former` may hand it over again. Zero once the holder has confirmed.
        uint64 revocableUntil;
        address former;
    }

    struct Countersignature {
        address treasurer;
        uint256 lapsesAt;
    }

    uint256 private constant REVOCABLE_SECONDS = 90 days;

    Terms internal _terms;
    mapping(Role role => Seat) private _seats;
    mapping(bytes32 deed => Countersignature) private _countersignatures;

    modifier only(Role role) {
        confirmRole(role);
        _;
    }

    constructor(Terms memory terms_, address[5] memory holders) {
        _terms = terms_;
        for (uint256 role = 0; role < holders.length; ++role) {
            _seats[Role(role)].holder = holders[role];
        }
    }

    /// @inheritdoc IRoles
    function handOver(Role role, address holder) external {
        Seat storage seat = _seats[role];
        uint256 time = currentTime();
        bool takesBack = msg.sender == seat.former && time < seat.revocableUntil;
        require(msg.sender == seat.holder || takesBack, NotHolder(role));
        (seat.holder, seat.former) = (holder, msg.sender);
        seat.revocableUntil = holder == msg.sender ? 0 : SafeCast.toUint64(time + REVOCABLE_SECONDS);
        emit RoleHandedOver(time, role, holder, msg.sender);
    }

    /// @inheritdoc IRoles
    function countersign(bytes32 deed) external only(Role.Treasurer) {
        uint256 time = currentTime();
        _countersignatures[deed] =
            Countersignature({treasurer: msg.sender, lapsesAt: time + _terms.keyDelay});
        emit Countersigned(time, deed);
    }

    /// @inheritdoc IRoles
    function confirmRole(Role role) public {
        requireHolder(role, msg.sender);
        if (_seats[role].revocableUntil != 0) {
            _seats[role].revocableUntil = 0;
            emit RoleConfirmed(currentTime(), role);
        }
    }

    /// @inheritdoc IRoles
    function holderOf(Role role) public view returns (address) {
        return _seats[role].holder;
    }

    /// @inheritdoc IRoles
    function requireHolder(Role role, address caller) public view {
        require(caller == holderOf(role), NotHolder(role));
    }

    /// @dev By today's treasurer, who must be another key than the caller. A deed names its member
    /// and can be done only once, so a countersignature need not be used up.
    function requireCountersigned(bytes32 deed) internal view {
        Countersignature storage given = _countersignatures[deed];
        require(
            given.treasurer == holderOf(Role.Treasurer) && given.treasurer != msg.sender
                && currentTime() < given.lapsesAt,
            NotCountersigned(deed)
        );
    }

    function currentTime() internal view returns (uint256) {
        return _terms.time();
    }
}
