// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Links, Role, SharingKey, Terms} from "./Types.sol";
import {Members} from "./community/Members.sol";
import {Roles} from "./community/Roles.sol";
import {IAccounts} from "./interfaces/IAccounts.sol";
import {IBilling} from "./interfaces/IBilling.sol";
import {ICommunity} from "./interfaces/ICommunity.sol";
import {IOrderBook} from "./interfaces/IOrderBook.sol";
import {Calendar} from "./libraries/Calendar.sol";
import {Cells} from "./libraries/Cells.sol";
import {Tariffs} from "./libraries/Tariffs.sol";

// Immutables are in capitals, like constants. A digest is cut on purpose, to share a word.
// slither-disable-start naming-convention
// forge-lint: disable-start(unsafe-typecast)

/// @notice A community's terms, links and tariffs, on top of its roles and members. See ICommunity.
contract Community is ICommunity, Members {
    using Calendar for Terms;
    using SafeCast for uint256;

    struct Tariff {
        bytes26 digest;
        uint48 publishedAt;
    }

    /// @notice The version of the contracts' interface and events.
    uint256 public constant FORMAT = 2;

    /// @notice The block from which the deployment's logs run.
    uint256 public immutable FIRST_BLOCK = block.number;
    address private immutable DEPLOYER = msg.sender;

    bool private _hasTariffs;
    /// @inheritdoc ICommunity
    address public successor;
    Links private _links;
    mapping(uint32 period => Tariff) private _tariffs;

    constructor(Terms memory terms_, address[5] memory holders, string memory description)
        Roles(terms_, holders)
    {
        require(hasSoundCalendar(terms_) && hasSoundRule(terms_), BadTerms());
        require(hasSoundBounds(terms_), BadTerms());
        emit Founded(terms_, holders, description);
    }

    /// @inheritdoc ICommunity
    function link(Links calldata links_) external {
        require(msg.sender == DEPLOYER, NotDeployer());
        require(_links.accounts == address(0), AlreadyLinked());
        _links = links_;
        emit Linked(links_);
    }

    /// @inheritdoc ICommunity
    function publishTariff(uint32 period, bytes calldata tariff) external only(Role.Operator) {
        Terms memory terms_ = _terms;
        uint256 time = terms_.time();
        require(
            _tariffs[period].publishedAt == 0 || time < terms_.commitBy(period), GateClosed(period)
        );
        Tariffs.check(terms_, period, tariff, memberCount);
        _tariffs[period] =
            Tariff({digest: bytes26(keccak256(tariff)), publishedAt: time.toUint48()});
        _hasTariffs = true;
        emit TariffPublished(period, time, tariff);
    }

    /// @inheritdoc ICommunity
    function correctTariff(uint32 period, bytes calldata tariff) external only(Role.Operator) {
        require(_tariffs[period].publishedAt != 0, NoTariff(period));
        // In a pool no order can become a trade, so none binds anybody to a price.
        bool isBinding =
            _terms.maxTradesPerPart > 0 && IOrderBook(_links.orderBook).hasOrders(period);
        require(
            !isBinding && !IAccounts(_links.accounts).hasToken() && !isClosed(period),
            NotCorrectable(period)
        );
        Tariffs.check(_terms, period, tariff, memberCount);
        _tariffs[period].digest = bytes26(keccak256(tariff));
        emit TariffCorrected(period, currentTime(), tariff);
        IBilling(_links.settlement).reopen(period);
    }

    /// @inheritdoc ICommunity
    function retire(address successor_) external only(Role.Operator) {
        require(successor == address(0), AlreadyRetired());
        require(successor_ != address(0), BadTerms());
        successor = successor_;
        emit Retired(currentTime(), successor_);
    }

    /// @inheritdoc ICommunity
    function terms() external view returns (Terms memory) {
        return _terms;
    }

    /// @inheritdoc ICommunity
    function links() external view returns (Links memory) {
        return _links;
    }

    /// @inheritdoc ICommunity
    function tariffPublishedAt(uint32 period) external view returns (uint256) {
        return _tariffs[period].publishedAt;
    }

    /// @inheritdoc ICommunity
    function requireTariff(uint32 period, bytes32 tariffHash) external view {
        require(_tariffs[period].publishedAt != 0, NoTariff(period));
        require(_tariffs[period].digest == bytes26(tariffHash), NotTheTariff(period));
    }

    /// @inheritdoc ICommunity
    function isClosed(uint32 period) public view override(ICommunity, Members) returns (bool) {
        return _terms.isClosed(period, _tariffs[period].publishedAt);
    }

    function openAccounts(uint16 first, uint16 stop) internal override {
        require(successor == address(0), AlreadyRetired());
        IAccounts(_links.accounts).open(first, stop);
    }

    /// @dev Before the first tariff and the first deposit, nothing is at stake: so a deployment can
    /// admit its founders for days that are past.
    function isGuarded() internal view override returns (bool) {
        IAccounts accounts = IAccounts(_links.accounts);
        return accounts.hasToken() && (_hasTariffs || accounts.cashNano() != 0);
    }

    function hasSoundCalendar(Terms memory stated) private pure returns (bool) {
        uint256 periodSeconds = uint256(stated.periodSlots) * stated.slotSeconds;
        return stated.slotSeconds >= 60 && stated.slotSeconds <= 3600 && stated.partSlots > 0
            && stated.partSlots <= stated.periodSlots && stated.genesis > 2 * periodSeconds
            && stated.clearLead < stated.revealLead && stated.revealLead < stated.commitLead
            && stated.commitLead < periodSeconds && stated.readingWindow > 0 && stated.keyDelay > 0
            && stated.marketSeconds > 0 && stated.chainSeconds > 0;
    }

    function hasSoundRule(Terms memory stated) private pure returns (bool) {
        return stated.sellerShare <= 100 && stated.exponent >= 1
            && stated.exponent <= (stated.retailerBillsGrid ? 1 : 3)
            && (stated.key == SharingKey.Dynamic || Tariffs.isPlainPool(stated))
            && (stated.key != SharingKey.Operator || stated.retailerBillsGrid);
    }

    function hasSoundBounds(Terms memory stated) private pure returns (bool) {
        return stated.minPrice <= stated.maxPrice && stated.minFee <= 0 && stated.maxFee >= 0
            && stated.maxCapacityWh <= Cells.MAX_WH && stated.maxMembers <= type(uint16).max - 1;
    }
}
// forge-lint: disable-end(unsafe-typecast)
// slither-disable-end naming-convention
