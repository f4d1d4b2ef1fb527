// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Signed} from "./Signed.sol";
import {Meter, Role, Terms} from "./Types.sol";
import {IAccounts} from "./interfaces/IAccounts.sol";
import {ICommunity} from "./interfaces/ICommunity.sol";
import {IOrderBook} from "./interfaces/IOrderBook.sol";
import {Bits} from "./libraries/Bits.sol";
import {Calendar} from "./libraries/Calendar.sol";
import {Cells} from "./libraries/Cells.sol";
import {Rows} from "./libraries/Rows.sol";

// Immutables are in capitals, like constants. Loops call only views of this deployment's own
// contracts, which no member can make fail for another.
// slither-disable-start naming-convention,calls-loop

/// @notice Sealed orders, and the trades that are checked against them. See IOrderBook.
contract OrderBook is IOrderBook, Signed {
    using Calendar for Terms;

    enum Stage {
        None,
        Sealed,
        Revealed
    }

    /// @dev A member's latest order: its seal until it is revealed, and then its root.
    struct Order {
        bytes26 digest;
        uint32 period;
        Stage stage;
        bool buys;
    }

    struct Book {
        bool hasOrders;
        uint16 partsPosted;
    }

    bytes32 private constant COMMITMENT =
        keccak256("Commitment(uint32 period,uint16 member,bool buys,bytes32 seal)");

    ICommunity public immutable COMMUNITY;
    bytes32 private immutable BLANK_ROOT;
    uint256 private immutable PARTS;

    mapping(uint16 member => Order) public orderOf;
    mapping(uint32 period => Book) private _books;
    mapping(uint32 period => mapping(uint256 part => bytes32)) private _tradesHash;
    /// @dev The hash of the period and the tails that the next part must match.
    bytes32 private _cursor;

    constructor(ICommunity community) {
        Terms memory terms = community.terms();
        COMMUNITY = community;
        BLANK_ROOT = Rows.blankRoot(Cells.ORDER * terms.periodSlots, Cells.ORDER * terms.partSlots);
        PARTS = terms.parts();
    }

    /// @inheritdoc IOrderBook
    function commit(uint32 period, Commitment[] calldata commitments) external {
        Terms memory terms = COMMUNITY.terms();
        uint256 time =
            requireWithin(terms, period, terms.commitFrom(period), terms.commitBy(period));
        require(COMMUNITY.tariffPublishedAt(period) != 0, ICommunity.NoTariff(period));
        IAccounts accounts = IAccounts(COMMUNITY.links().accounts);

        for (uint256 i = 0; i < commitments.length; ++i) {
            Commitment calldata commitment = commitments[i];
            uint16 member = commitment.member;
            bytes32 message =
                keccak256(abi.encode(COMMITMENT, period, member, commitment.buys, commitment.seal));
            requireSigned(member, COMMUNITY.keyOf(member), message, commitment.signature);
            (uint256 first, uint256 stop) = terms.tenure(period, COMMUNITY.meterOf(member));
            require(first < stop, NotEnrolled(member));
            require(!commitment.buys || accounts.mayBuy(member), OverCreditLimit(member));

            Order memory last = orderOf[member];
            require(last.stage == Stage.None || last.period < period, AlreadyCommitted(member));
            require(last.stage != Stage.Sealed || last.period + 1 < period, SitsOut(member));
            orderOf[member] = Order({
                digest: bytes26(commitment.seal),
                period: period,
                stage: Stage.Sealed,
                buys: commitment.buys
            });
        }
        if (commitments.length > 0) _books[period].hasOrders = true;
        emit Committed(period, time, commitments);
    }

    /// @inheritdoc IOrderBook
    function reveal(uint32 period, Opening[] calldata openings, bytes calldata orders) external {
        Terms memory terms = COMMUNITY.terms();
        uint256 time = requireWithin(terms, period, terms.commitBy(period), terms.revealBy(period));
        require(_books[period].partsPosted == 0, NotNow(period));
        uint256 rowBytes = Cells.ORDER * terms.periodSlots;
        require(orders.length == openings.length * rowBytes, Rows.WrongLength());

        for (uint256 i = 0; i < openings.length; ++i) {
            uint16 member = openings[i].member;
            bytes calldata row = Rows.rowAt(orders, i, rowBytes);
            Order storage order = orderOf[member];
            bytes32 seal = keccak256(abi.encode(period, member, openings[i].salt, keccak256(row)));
            // An order keeps 26 bytes of its seal.
            // forge-lint: disable-next-line(unsafe-typecast)
            bool matches = order.digest == bytes26(seal);
            require(
                matches && order.stage == Stage.Sealed && order.period == period,
                NotTheSealedOrder(member)
            );
            checkOrder(member, row, order.buys);
            order.digest = bytes26(Rows.root(row, Cells.ORDER * terms.partSlots));
            order.stage = Stage.Revealed;
        }
        emit Revealed(period, time, openings, orders);
    }

    /// @inheritdoc IOrderBook
    function postTrades(
        uint32 period,
        uint256 part,
        bytes calldata tariff,
        bytes calldata orders,
        bytes32[] calldata tails,
        bytes calldata trades
    ) external {
        COMMUNITY.requireHolder(Role.Operator, msg.sender);
        Terms memory terms = COMMUNITY.terms();
        uint256 time = requireWithin(terms, period, terms.revealBy(period), terms.clearBy(period));
        Book storage book = _books[period];
        require(part == book.partsPosted && part < PARTS, WrongPart(book.partsPosted));
        COMMUNITY.requireTariff(period, keccak256(tariff));
        require(trades.length % Cells.TRADE == 0, Rows.WrongLength());
        require(trades.length <= Cells.TRADE * terms.maxTradesPerPart, TooManyTrades());

        (uint256 firstSlot, uint256 slots) = terms.partSpan(part);
        bytes32[] memory heads = Rows.heads(orders, Cells.ORDER * slots, tails);
        if (part == 0) emit ClearingBegun(period, time, checkRoots(period, heads));
        else require(keccak256(abi.encode(period, heads)) == _cursor, NotTheOrders());
        checkTrades(trades, tariff, orders, firstSlot, slots);

        if (part + 1 < PARTS) _cursor = keccak256(abi.encode(period, tails));
        if (trades.length > 0) _tradesHash[period][part] = keccak256(trades);
        ++book.partsPosted;
        emit TradesPosted(period, time, part, trades);
    }

    /// @inheritdoc IOrderBook
    function hasOrders(uint32 period) external view returns (bool) {
        return _books[period].hasOrders;
    }

    /// @inheritdoc IOrderBook
    function isCleared(uint32 period) public view returns (bool) {
        return _books[period].partsPosted == PARTS;
    }

    /// @inheritdoc IOrderBook
    function tradesHash(uint32 period, uint256 part) external view returns (bytes32) {
        bytes32 posted = isCleared(period) ? _tradesHash[period][part] : bytes32(0);
        return posted == 0 ? keccak256("") : posted;
    }

    function requireWithin(Terms memory terms, uint32 period, uint256 from, uint256 until)
        private
        view
        returns (uint256 time)
    {
        time = terms.time();
        require(from <= time && time < until, NotNow(period));
    }

    function checkOrder(uint16 member, bytes calldata row, bool buys) private view {
        Meter memory meter = COMMUNITY.meterOf(member);
        int256 leastWh = -int256(uint256(meter.capacityWh));
        int256 mostWh = buys ? -leastWh : int256(0);
        unchecked {
            for (uint256 offset = 0; offset < row.length; offset += Cells.ORDER) {
                int256 wh = Cells.orderWhAt(row, offset);
                if (wh < leastWh || wh > mostWh) revert BadOrder(member, offset / Cells.ORDER);
            }
        }
    }

    function checkRoots(uint32 period, bytes32[] memory roots)
        private
        view
        returns (uint256[] memory bidders)
    {
        require(roots.length == COMMUNITY.memberCount(), NotTheOrders());
        bidders = Bits.none(roots.length);
        for (uint16 member = 0; member < roots.length; ++member) {
            Order storage order = orderOf[member];
            if (order.stage == Stage.Revealed && order.period == period) {
                require(bytes26(roots[member]) == order.digest, NotTheOrders());
                Bits.add(bidders, member);
            } else {
                require(roots[member] == BLANK_ROOT, NotTheOrders());
            }
        }
    }

    /// @dev Takes each trade out of what is `left` of both orders. An order has one side in a slot,
    /// so nobody trades with itself; a closed slot has an empty band, so it has no trades.
    function checkTrades(
        bytes calldata trades,
        bytes calldata tariff,
        bytes memory left,
        uint256 firstSlot,
        uint256 slots
    ) private pure {
        uint256 members = left.length / (Cells.ORDER * slots);
        uint256 lastSlot = firstSlot;
        unchecked {
            for (uint256 offset = 0; offset < trades.length; offset += Cells.TRADE) {
                (uint256 slot, uint256 seller, uint256 buyer, int256 wh, int256 price) =
                    Cells.tradeAt(trades, offset);
                if (
                    slot < lastSlot || slot >= firstSlot + slots || seller >= members
                        || buyer >= members || wh == 0
                ) revert BadTrade(offset / Cells.TRADE);
                lastSlot = slot;

                (int256 importPrice, int256 exportPrice, int256 fee) = Cells.tariffAt(tariff, slot);
                if (price < exportPrice || price > importPrice - fee) {
                    revert PriceOutsideBand(offset / Cells.TRADE);
                }

                uint256 place = (seller * slots + slot - firstSlot) * Cells.ORDER;
                (int256 leftWh, int256 limit) = Cells.orderAt(left, place);
                if (wh > -leftWh || price < limit) {
                    revert BeyondOrder(offset / Cells.TRADE, seller);
                }
                Cells.takeWh(left, place, -wh);

                place = (buyer * slots + slot - firstSlot) * Cells.ORDER;
                (leftWh, limit) = Cells.orderAt(left, place);
                if (wh > leftWh || price > limit) revert BeyondOrder(offset / Cells.TRADE, buyer);
                Cells.takeWh(left, place, wh);
            }
        }
    }
}
// slither-disable-end naming-convention,calls-loop
