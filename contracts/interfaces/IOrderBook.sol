// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Signature} from "../Types.sol";

/// @notice Sealed orders, and trades that are checked against them.
///
/// Safety: no trade binds a member beyond the order that it signed. That the trades are the ones
/// that the mechanism gives is not checked here, but by the audit.
/// Liveness: a period that the operator does not clear in full has no trades, and is pooled.
interface IOrderBook {
    struct Commitment {
        uint16 member;
        // Whether the order may buy. It is open, so that a credit limit never blocks a reveal.
        bool buys;
        // keccak256(abi.encode(period, member, salt, keccak256(order)))
        bytes32 seal;
        Signature signature;
    }

    struct Opening {
        uint16 member;
        bytes32 salt;
    }

    event Committed(uint32 indexed period, uint256 time, Commitment[] commitments);
    event Revealed(uint32 indexed period, uint256 time, Opening[] openings, bytes orders);
    /// @dev `bidders` is the set of members whose orders were revealed.
    event ClearingBegun(uint32 indexed period, uint256 time, uint256[] bidders);
    event TradesPosted(uint32 indexed period, uint256 time, uint256 part, bytes trades);

    error NotNow(uint32 period);
    error NotEnrolled(uint16 member);
    error AlreadyCommitted(uint16 member);
    error SitsOut(uint16 member);
    error OverCreditLimit(uint16 member);
    error NotTheSealedOrder(uint16 member);
    error BadOrder(uint16 member, uint256 slot);
    error WrongPart(uint256 expected);
    error NotTheOrders();
    error TooManyTrades();
    error BadTrade(uint256 trade);
    error PriceOutsideBand(uint256 trade);
    error BeyondOrder(uint256 trade, uint256 member);

    /// @notice Commit to sealed orders before the gate, each with its member's signature. A member
    /// commits once for a period. If it does not reveal, it sits out the next.
    function commit(uint32 period, Commitment[] calldata commitments) external;

    /// @notice Open sealed orders, between the gate and the clearing.
    /// @param orders One row for each opening, end to end.
    function reveal(uint32 period, Opening[] calldata openings, bytes calldata orders) external;

    /// @notice As the operator, post one part's trades, sorted by slot. Parts come in order.
    /// @param orders The part's slice of every member that there was at part 0, with zeros where no
    /// order was revealed.
    /// @param tails See Rows.sol.
    function postTrades(
        uint32 period,
        uint256 part,
        bytes calldata tariff,
        bytes calldata orders,
        bytes32[] calldata tails,
        bytes calldata trades
    ) external;

    /// @notice Whether anybody has committed to an order for the period.
    function hasOrders(uint32 period) external view returns (bool);

    /// @notice Whether every part was posted. If not, none counts: the operator cannot pick slots.
    function isCleared(uint32 period) external view returns (bool);

    /// @notice The hash of the trades that count in a part.
    function tradesHash(uint32 period, uint256 part) external view returns (bytes32);
}
