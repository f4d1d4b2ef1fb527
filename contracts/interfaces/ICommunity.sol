// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Links, Terms} from "../Types.sol";
import {IMembers} from "./IMembers.sol";
import {IRoles} from "./IRoles.sol";

/// @notice A community's terms, roles, members and tariffs. Its address names a deployment.
///
/// Safety: nobody can change the terms or the links. Every tariff lies within the terms' bounds.
/// A tariff that members have ordered on, or that a token will collect, is fixed from the gate on.
/// Liveness: a period with no tariff stays open, so the operator cannot keep a reading out.
interface ICommunity is IMembers, IRoles {
    /// @dev `description` is JSON that tells auditors the mechanism, time zone and currency.
    event Founded(Terms terms, address[5] holders, string description);
    event Linked(Links links);
    event TariffPublished(uint32 indexed period, uint256 time, bytes tariff);
    event TariffCorrected(uint32 indexed period, uint256 time, bytes tariff);
    // It is logged once, so there is nothing to filter.
    // slither-disable-next-line unindexed-event-address
    event Retired(uint256 time, address successor);

    error BadTerms();
    error NotDeployer();
    error AlreadyLinked();
    error AlreadyRetired();
    error GateClosed(uint32 period);
    error NotCorrectable(uint32 period);
    error NoTariff(uint32 period);
    error NotTheTariff(uint32 period);

    /// @notice As the deployer, name the other contracts, once. Nobody can be admitted before.
    function link(Links calldata links_) external;

    /// @notice As the operator, publish a period's tariff, or change it before the gate. After the
    /// gate a period can only get its first one. It then has no orders, as those need a tariff.
    /// @param tariff The prices, and the static shares if any, as Tariffs.sol lays them out.
    function publishTariff(uint32 period, bytes calldata tariff) external;

    /// @notice As the operator, replace a wrong tariff, so that its period is settled again. Only
    /// where payment is by bank transfer, no order could be traded on, and the period is open.
    /// The period's windows do not start again.
    function correctTariff(uint32 period, bytes calldata tariff) external;

    /// @notice As the operator, name the community that takes over, once. Nobody is admitted after
    /// that. Open periods can still be corrected, and all money can still be paid and withdrawn.
    function retire(address successor_) external;

    function terms() external view returns (Terms memory);

    function links() external view returns (Links memory);

    /// @notice Zero until the community is retired.
    function successor() external view returns (address);

    /// @notice When the period's tariff was published, from which its windows count. Zero for none.
    function tariffPublishedAt(uint32 period) external view returns (uint256);

    /// @notice Whether the period's readings and tariff can no longer change.
    function isClosed(uint32 period) external view returns (bool);

    /// @notice Reverts unless this is the hash of the period's tariff.
    function requireTariff(uint32 period, bytes32 tariffHash) external view;
}
