// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Signed} from "./Signed.sol";
import {Role, Signature, Terms} from "./Types.sol";
import {ICommunity} from "./interfaces/ICommunity.sol";
import {IGenomePool} from "./interfaces/IGenomePool.sol";
import {IMembers} from "./interfaces/IMembers.sol";
import {Calendar} from "./libraries/Calendar.sol";

// Immutables are in capitals, like constants. Loops call only views of this deployment's own
// contracts, which no member can make fail for another.
// slither-disable-start naming-convention,calls-loop

/// @notice The contests of the genetic dispatch. See IGenomePool.
contract GenomePool is IGenomePool, Signed {
    using Calendar for Terms;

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

    ICommunity public immutable COMMUNITY;

    /// @notice How many network models were published. A contest uses the latest at its opening.
    uint32 public networks;
    uint16[] private _islands;
    mapping(uint16 member => Standing) public standingOf;
    mapping(uint32 period => mapping(uint16 slot => Contest)) public contestOf;
    /// @dev Sets of members, 256 to a word: a period's electorate, a round's authors, and a genome's
    /// flaggers.
    mapping(bytes32 set => mapping(uint256 word => uint256)) private _sets;
    mapping(bytes32 genome => uint256) private _flagCount;
    /// @dev How many flags ban an author. Zero until the period's first contest opens.
    mapping(uint32 period => uint256) private _quorum;

    modifier onlyOperator() {
        COMMUNITY.requireHolder(Role.Operator, msg.sender);
        _;
    }

    constructor(ICommunity community) {
        COMMUNITY = community;
    }

    /// @inheritdoc IGenomePool
    function publishNetwork(bytes calldata network) external onlyOperator {
        emit NetworkPublished(COMMUNITY.terms().time(), ++networks, network);
    }

    /// @inheritdoc IGenomePool
    function enrol(uint16[] calldata members) external onlyOperator {
        uint256 time = COMMUNITY.terms().time();
        for (uint256 i = 0; i < members.length; ++i) {
            uint16 member = members[i];
            require(member < COMMUNITY.memberCount(), IMembers.UnknownMember(member));
            if (standingOf[member].isIsland) continue;
            standingOf[member].isIsland = true;
            _islands.push(member);
            emit Enrolled(time, member);
        }
    }

    /// @inheritdoc IGenomePool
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

    /// @inheritdoc IGenomePool
    function open(uint32 period, uint8 rounds, Task[] calldata tasks) external onlyOperator {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = requirePlaying(terms, period);
        require(networks > 0, NoNetwork());
        require(0 < rounds && rounds <= MAX_ROUNDS, BadRounds());
        if (_quorum[period] == 0 && tasks.length > 0) fixElectorate(terms, period);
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

    /// @inheritdoc IGenomePool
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
            if (mayPlay(period, member) && add(authors(period, slot, round), member)) {
                emit Posted(period, time, round, genome);
            }
        }
    }

    /// @inheritdoc IGenomePool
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
            if (!mayPlay(period, member) || !mayPlay(period, author)) continue;
            if (!add(genome, member)) continue;
            emit Flagged(period, time, one);
            if (++_flagCount[genome] >= _quorum[period]) ban(terms, period, author);
        }
    }

    /// @inheritdoc IGenomePool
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

    /// @dev Counted once, so that a flag costs the same however many islands there are, and no
    /// removal or enrolment changes a contest under way.
    function fixElectorate(Terms memory terms, uint32 period) private {
        (uint256 islands, uint256 voters) = (_islands.length, 0);
        for (uint256 i = 0; i < islands; ++i) {
            uint16 member = _islands[i];
            (uint256 first, uint256 stop) = terms.tenure(period, COMMUNITY.meterOf(member));
            if (first < stop && add(electorate(period), member)) ++voters;
        }
        _quorum[period] = voters / 2 + 1;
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

    function mayPlay(uint32 period, uint16 member) private view returns (bool) {
        return has(electorate(period), member) && period >= standingOf[member].freeFrom;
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

    function electorate(uint32 period) private pure returns (bytes32) {
        return keccak256(abi.encode(period));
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
