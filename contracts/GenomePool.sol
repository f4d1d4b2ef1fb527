// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Community} from "./Community.sol";
import {Signed} from "./Signed.sol";
import {Meter, Role, Signature, Terms} from "./Types.sol";
import {Calendar} from "./libraries/Calendar.sol";

// Immutables are in capitals, like constants. Loops call only views of this deployment's own
// contracts, which no member can make fail for another.
// slither-disable-start naming-convention,calls-loop

/// @notice Where the islands of the genetic dispatch exchange genomes, in a contest for each slot.
///
/// The contract cannot run a power flow, so it ranks nothing and believes no cost. It logs all that
/// anyone needs to evaluate a genome, keeps the time, and counts flags.
///
/// Safety: each island has a place of its own in each round, so none can displace another. A ban
/// needs flags on one genome from more than half of all islands, the banned among them counted.
/// Liveness: a message that is a repeat, or whose sender may not play, is passed over and not
/// refused, so that it cannot hold up the others that are relayed with it.
contract GenomePool is Signed {
    using Calendar for Terms;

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

    struct Contest {
        // Of the network's version and the task. Signatures cover it, so that after a
        // reorganisation an honest genome cannot be replayed against another task.
        bytes30 digest;
        // Zero until it is opened.
        uint8 rounds;
        bool closed;
    }

    struct Standing {
        bool isIsland;
        // The first period after its ban.
        uint40 freeFrom;
        // The period after its last bid.
        uint40 bidsFrom;
    }

    /// @notice With more, the rounds of a one-minute slot would be shorter than a second.
    uint8 public constant MAX_ROUNDS = 16;
    uint256 private constant BAN_SECONDS = 1 days;
    /// @dev Bids take the first sixth of a period's time for clearing, and the results the last.
    uint256 private constant MARGINS = 6;

    bytes32 private constant BID = keccak256(
        "Bid(uint32 period,uint16 member,uint24 minWh,uint24 maxWh,uint24 reactiveVarh,"
        "uint56 fixedNano,uint40 linearPrice,uint56 quadraticPico)"
    );
    bytes32 private constant GENOME = keccak256(
        "Genome(uint32 period,uint16 slot,bytes30 contest,uint8 round,uint16 member,"
        "int128 costNano,bytes genes)"
    );
    bytes32 private constant FLAG = keccak256(
        "Flag(uint32 period,uint16 slot,bytes30 contest,uint8 round,uint16 member,uint16 author)"
    );

    Community public immutable COMMUNITY;

    /// @notice How many network models were published. A contest uses the latest at its opening.
    uint32 public networks;
    uint16[] private _islands;
    mapping(uint16 member => Standing) public standingOf;
    mapping(uint32 period => mapping(uint16 slot => Contest)) public contestOf;
    /// @dev Sets of members, 256 to a word: a round's authors, and a genome's flaggers.
    mapping(bytes32 set => mapping(uint256 word => uint256)) private _sets;
    mapping(bytes32 genome => uint256) private _flagCount;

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

    modifier onlyOperator() {
        COMMUNITY.requireHolder(Role.Operator, msg.sender);
        _;
    }

    constructor(Community community) {
        COMMUNITY = community;
    }

    function publishNetwork(bytes calldata network) external onlyOperator {
        emit NetworkPublished(COMMUNITY.terms().time(), ++networks, network);
    }

    /// @notice An island stays one for as long as it is a member, so a quorum cannot be shrunk.
    function enrol(uint16[] calldata members) external onlyOperator {
        uint256 time = COMMUNITY.terms().time();
        for (uint256 i = 0; i < members.length; ++i) {
            uint16 member = members[i];
            require(member < COMMUNITY.memberCount(), Community.UnknownMember(member));
            if (standingOf[member].isIsland) continue;
            standingOf[member].isIsland = true;
            _islands.push(member);
            emit Enrolled(time, member);
        }
    }

    /// @notice A member's first bid for a period stands. Bids close before any contest opens.
    function placeBids(uint32 period, SignedBid[] calldata bids) external {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = terms.time();
        require(terms.commitBy(period) <= time && time < bidsBy(terms, period), NotNow(period));
        for (uint256 i = 0; i < bids.length; ++i) {
            Bid calldata bid = bids[i].bid;
            uint16 member = bid.member;
            requireMember(member, keccak256(abi.encode(BID, period, bid)), bids[i].signature);
            require(
                terms.periodSlots == 1 && 0 < bid.minWh && bid.minWh <= bid.maxWh, BadBid(member)
            );
            if (period < standingOf[member].bidsFrom) continue;
            standingOf[member].bidsFrom = uint40(period) + 1;
            emit BidPlaced(period, time, bids[i]);
        }
    }

    /// @param rounds The rounds of genomes. One more follows, in which the last can be flagged.
    function open(uint32 period, uint8 rounds, Task[] calldata tasks) external onlyOperator {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = requirePlaying(terms, period);
        require(networks > 0, NoNetwork());
        require(0 < rounds && rounds <= MAX_ROUNDS, BadRounds());
        for (uint256 i = 0; i < tasks.length; ++i) {
            uint16 slot = tasks[i].slot;
            require(slot < terms.periodSlots, BadSlot(slot));
            require(contestOf[period][slot].rounds == 0, AlreadyOpened(slot));
            bytes32 digest = keccak256(abi.encode(networks, keccak256(tasks[i].data)));
            // 240 bits are ample, and let a contest fit one word.
            // forge-lint: disable-next-line(unsafe-typecast)
            bytes30 short = bytes30(digest);
            contestOf[period][slot] = Contest({digest: short, rounds: rounds, closed: false});
            emit Opened(period, time, networks, rounds, tasks[i]);
        }
    }

    /// @notice Genomes are taken only while the block's time lies in their round.
    function post(uint32 period, uint8 round, Genome[] calldata genomes) external {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = requirePlaying(terms, period);
        uint256 first = bidsBy(terms, period);
        uint256 span = resultsFrom(terms, period) - first;
        for (uint256 i = 0; i < genomes.length; ++i) {
            Genome calldata genome = genomes[i];
            (uint16 slot, uint16 member) = (genome.slot, genome.member);
            Contest memory contest = opened(period, slot);
            require(
                round < contest.rounds && round == (time - first) * (contest.rounds + 1) / span,
                NotNow(period)
            );
            require(genome.genes.length % 8 == 0, BadGenome(member));
            bytes32 genes = keccak256(genome.genes);
            bytes memory message = abi.encode(
                GENOME, period, slot, contest.digest, round, member, genome.costNano, genes
            );
            requireMember(member, keccak256(message), genome.signature);
            if (mayPlay(terms, period, slot, member) && add(authors(period, slot, round), member)) {
                emit Posted(period, time, round, genome);
            }
        }
    }

    function flag(uint32 period, Flag[] calldata flags) external {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = requirePlaying(terms, period);
        for (uint256 i = 0; i < flags.length; ++i) {
            Flag calldata one = flags[i];
            (uint16 slot, uint16 member, uint16 author) = (one.slot, one.member, one.author);
            bytes30 digest = opened(period, slot).digest;
            bytes memory message = abi.encode(FLAG, period, slot, digest, one.round, member, author);
            requireMember(member, keccak256(message), one.signature);
            bytes32 genome = posted(period, slot, one.round, author);
            if (!mayPlay(terms, period, slot, member) || !mayPlay(terms, period, slot, author)) {
                continue;
            }
            if (!add(genome, member)) continue;
            emit Flagged(period, time, one);
            if (2 * ++_flagCount[genome] > voters(terms, period, slot)) ban(terms, period, author);
        }
    }

    /// @notice That the winner is the cheapest true genome is not checked here, but by the audit.
    function close(uint32 period, Result[] calldata results) external onlyOperator {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = terms.time();
        require(time >= resultsFrom(terms, period), NotNow(period));
        for (uint256 i = 0; i < results.length; ++i) {
            Result calldata result = results[i];
            opened(period, result.slot);
            if (result.hasWinner) posted(period, result.slot, result.round, result.author);
            contestOf[period][result.slot].closed = true;
            emit Closed(period, time, result);
        }
    }

    /// @dev For the rest of this period, and a day's periods after it.
    function ban(Terms memory terms, uint32 period, uint16 member) private {
        uint256 periodSeconds = uint256(terms.periodSlots) * terms.slotSeconds;
        // A period has 32 bits, and a day has at most 1,440 of them.
        // forge-lint: disable-next-line(unsafe-typecast)
        uint40 freeFrom = uint40(uint256(period) + 2 + (BAN_SECONDS - 1) / periodSeconds);
        standingOf[member].freeFrom = freeFrom;
        emit Banned(terms.time(), member, freeFrom);
    }

    /// @return isNew Whether the member was not in the set before.
    function add(bytes32 set, uint16 member) private returns (bool isNew) {
        isNew = !has(set, member);
        _sets[set][member >> 8] |= uint256(1) << (member & 255);
    }

    function has(bytes32 set, uint16 member) private view returns (bool) {
        return (_sets[set][member >> 8] >> (member & 255)) & 1 == 1;
    }

    function opened(uint32 period, uint16 slot) private view returns (Contest memory contest) {
        contest = contestOf[period][slot];
        require(contest.rounds > 0 && !contest.closed, NotOpen(slot));
    }

    /// @return genome The key of a genome, which must have been posted.
    function posted(uint32 period, uint16 slot, uint8 round, uint16 author)
        private
        view
        returns (bytes32 genome)
    {
        bytes32 set = authors(period, slot, round);
        require(has(set, author), NoSuchGenome(author));
        return keccak256(abi.encode(set, author));
    }

    function mayPlay(Terms memory terms, uint32 period, uint16 slot, uint16 member)
        private
        view
        returns (bool)
    {
        Standing storage standing = standingOf[member];
        return
            standing.isIsland && period >= standing.freeFrom && belongs(terms, period, slot, member);
    }

    function voters(Terms memory terms, uint32 period, uint16 slot)
        private
        view
        returns (uint256 count)
    {
        uint256 islands = _islands.length;
        for (uint256 i = 0; i < islands; ++i) {
            if (belongs(terms, period, slot, _islands[i])) ++count;
        }
    }

    function belongs(Terms memory terms, uint32 period, uint16 slot, uint16 member)
        private
        view
        returns (bool)
    {
        Meter memory meter = COMMUNITY.meterOf(member);
        (uint256 first, uint256 stop) = terms.tenure(period, meter);
        return first <= slot && slot < stop;
    }

    function requireMember(uint16 member, bytes32 message, Signature calldata signature)
        private
        view
    {
        requireSigned(member, COMMUNITY.keyOf(member), message, signature);
    }

    function requirePlaying(Terms memory terms, uint32 period) private view returns (uint256 time) {
        time = terms.time();
        require(bidsBy(terms, period) <= time && time < resultsFrom(terms, period), NotNow(period));
    }

    function authors(uint32 period, uint16 slot, uint8 round) private pure returns (bytes32) {
        return keccak256(abi.encode(period, slot, round));
    }

    function bidsBy(Terms memory terms, uint32 period) private pure returns (uint256) {
        return terms.revealBy(period) + (terms.revealLead - terms.clearLead) / MARGINS;
    }

    function resultsFrom(Terms memory terms, uint32 period) private pure returns (uint256) {
        return terms.clearBy(period) - (terms.revealLead - terms.clearLead) / MARGINS;
    }
}
// slither-disable-end naming-convention,calls-loop
