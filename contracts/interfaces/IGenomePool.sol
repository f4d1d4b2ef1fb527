// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Signature} from "../Types.sol";

/// @notice Where the islands of the genetic dispatch exchange genomes, in a contest for each slot.
///
/// The contract cannot run a power flow, so it ranks nothing and believes no cost. It logs all that
/// anyone needs to evaluate a genome, keeps the time, and counts flags.
///
/// Safety: each island has a place of its own in each round, so none can displace another. A ban
/// needs flags on one genome from more than half of the period's electorate, the banned among them
/// counted. That is fixed when its first contest opens: the islands that belong to any of its slots.
/// Liveness: a message that is a repeat, or whose sender may not play, is passed over and not
/// refused, so that it cannot hold up the others that are relayed with it.
interface IGenomePool {
    /// @notice A generator's offer for a period of one slot: nothing, or `minWh` to `maxWh`.
    struct Bid {
        uint16 member;
        uint24 minWh;
        uint24 maxWh;
        uint24 reactiveVarh;
        uint56 fixedNano;
        uint40 linearPrice;
        uint56 quadraticPico;
    }

    struct SignedBid {
        Bid bid;
        Signature signature;
    }

    struct Task {
        uint16 slot;
        bytes data;
    }

    struct Genome {
        uint16 slot;
        uint16 member;
        int128 costNano;
        // Each unit's Wh and then each unit's varh, as int32.
        bytes genes;
        Signature signature;
    }

    struct Flag {
        uint16 slot;
        uint16 member;
        uint8 round;
        uint16 author;
        Signature signature;
    }

    /// @dev With no winner the safe setting is used, and `round` and `author` mean nothing.
    struct Result {
        uint16 slot;
        bool hasWinner;
        uint8 round;
        uint16 author;
    }

    event NetworkPublished(uint256 time, uint32 version, bytes network);
    event Enrolled(uint256 time, uint16 member);
    event BidPlaced(uint32 indexed period, uint256 time, SignedBid bid);
    event Opened(uint32 indexed period, uint256 time, uint32 network, uint8 rounds, Task task);
    event Posted(uint32 indexed period, uint256 time, uint8 round, Genome genome);
    event Flagged(uint32 indexed period, uint256 time, Flag flag);
    event Banned(uint256 time, uint16 member, uint40 freeFrom);
    event Closed(uint32 indexed period, uint256 time, Result result);

    error NotNow(uint32 period);
    error NoNetwork();
    error BadRounds();
    error BadBid(uint16 member);
    error BadSlot(uint16 slot);
    error AlreadyOpened(uint16 slot);
    error NotOpen(uint16 slot);
    error BadGenome(uint16 member);
    error NoSuchGenome(uint16 author);

    /// @notice As the operator, publish the feeder's model. A contest uses the latest at its opening.
    function publishNetwork(bytes calldata network) external;

    /// @notice As the operator, make members islands. An island stays one for as long as it is a
    /// member, so a quorum cannot be shrunk.
    function enrol(uint16[] calldata members) external;

    /// @notice A member's first bid for a period stands. Bids close before any contest opens.
    function placeBids(uint32 period, SignedBid[] calldata bids) external;

    /// @notice As the operator, open a contest for each task's slot.
    /// @param rounds The rounds of genomes. One more follows, in which the last can be flagged.
    function open(uint32 period, uint8 rounds, Task[] calldata tasks) external;

    /// @notice Post signed genomes. They are taken only while the block's time lies in their round.
    function post(uint32 period, uint8 round, Genome[] calldata genomes) external;

    /// @notice Post signed claims that genomes are false. A quorum on one genome bans its author.
    function flag(uint32 period, Flag[] calldata flags) external;

    /// @notice As the operator, name the winners. That each is the cheapest true genome is not
    /// checked here, but by the audit.
    function close(uint32 period, Result[] calldata results) external;
}
