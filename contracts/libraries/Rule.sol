// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {SharingKey, Tally, Terms} from "../Types.sol";
import {Cells} from "./Cells.sol";
import {Offer, Pool} from "./Pool.sol";
import {Tariffs} from "./Tariffs.sol";

/// @notice The settlement rule. The manual states it; model/rule.py is its twin.
/// @dev Nothing can overflow, whatever is signed. An energy is below 2^23, a price below 2^39 and
/// the members below 2^16, so a pot is below 2^108, a weight below 2^69 and their product below
/// 2^177.
library Rule {
    /// @notice Some slots of a period. `readings` holds every member's slice, end to end.
    struct Part {
        uint256 firstSlot;
        uint256 slots;
        bytes readings;
    }

    /// @notice One slot of the pool: its prices, and its energy in Wh.
    struct Slot {
        // The grid's two prices are zero where retailers bill its energy.
        int256 fromGrid;
        int256 toGrid;
        // The price of shared energy with the fee, and without.
        int256 buyersPay;
        int256 sellersGet;
        bool isOpen;
        int256 demand;
        int256 supply;
        int256 matched;
    }

    error MoneyNotConserved();

    /// @notice Add a part's bills to `tally`. This uses up `part.readings`.
    function bill(
        Terms memory terms,
        Part memory part,
        bytes calldata tariff,
        bytes calldata trades,
        Tally memory tally
    ) internal pure {
        int256 earnedNano = payTrades(part, tariff, trades, tally.billNano);
        earnedNano += poolSlots(terms, part, tariff, tally);

        // The community's account takes what is left of the bills, so the accounts sum to zero.
        // That must be its fees and tie-line charges, less under one nano for each share.
        int256 leftNano = -tally.gridNano;
        int256[] memory billNano = tally.billNano;
        for (uint256 member = 0; member < billNano.length; ++member) {
            leftNano += billNano[member];
        }
        int256 roundingNano = tally.communityNano + earnedNano - leftNano;
        int256 mostNano = SafeCast.toInt256(2 * billNano.length * part.slots);
        require(0 <= roundingNano && roundingNano <= mostNano, MoneyNotConserved());
        tally.communityNano = leftNano;
    }

    /// @dev Step 1: trades are paid as delivered, in the order posted. The order book has checked
    /// that their slots and members exist.
    function payTrades(
        Part memory part,
        bytes calldata tariff,
        bytes calldata trades,
        int256[] memory billNano
    ) private pure returns (int256 feesNano) {
        bytes memory readings = part.readings;
        unchecked {
            for (uint256 offset = 0; offset < trades.length; offset += Cells.TRADE) {
                (uint256 slot, uint256 seller, uint256 buyer, int256 wh, int256 price) =
                    Cells.tradeAt(trades, offset);
                uint256 exportAt = (seller * part.slots + slot - part.firstSlot) * Cells.READING + 3;
                uint256 importAt = (buyer * part.slots + slot - part.firstSlot) * Cells.READING;
                wh = min(
                    wh, min(Cells.energyAt(readings, exportAt), Cells.energyAt(readings, importAt))
                );
                if (wh == 0) continue;
                Cells.takeWh(readings, exportAt, wh);
                Cells.takeWh(readings, importAt, wh);
                // A trade has its own price, so only the fee is needed.
                // slither-disable-next-line unused-return
                (,, int256 fee) = Cells.tariffAt(tariff, slot);
                billNano[seller] -= wh * price;
                billNano[buyer] += wh * (price + fee);
                feesNano += wh * fee;
            }
        }
    }

    /// @dev Steps 2 to 4: what is left is pooled, and the key divides it.
    /// Returns what the community's account earns, before rounding.
    function poolSlots(
        Terms memory terms,
        Part memory part,
        bytes calldata tariff,
        Tally memory tally
    ) private pure returns (int256 earnedNano) {
        Slot[] memory slots = new Slot[](part.slots);
        for (uint256 i = 0; i < slots.length; ++i) {
            setPrices(slots[i], terms, tariff, part.firstSlot + i);
        }
        if (terms.key == SharingKey.Operator) return billAllocations(part, slots, tally.billNano);

        setEnergies(slots, part.readings);
        if (terms.key == SharingKey.Static) {
            if (!terms.retailerBillsGrid) billImports(part, slots, tally.billNano);
            billShares(part, slots, Tariffs.shares(tariff, terms.periodSlots), tally.billNano);
        }
        for (uint256 i = 0; i < slots.length; ++i) {
            earnedNano += splitPots(terms, part, i, slots[i], tally);
        }
    }

    function setPrices(Slot memory slot, Terms memory terms, bytes calldata tariff, uint256 number)
        internal
        pure
    {
        (int256 importPrice, int256 exportPrice, int256 fee) = Cells.tariffAt(tariff, number);
        if (!terms.retailerBillsGrid) (slot.fromGrid, slot.toGrid) = (importPrice, exportPrice);
        int256 price = Tariffs.sharedPrice(tariff, terms.periodSlots, number);
        unchecked {
            int256 spread = importPrice - fee - exportPrice;
            slot.isOpen = spread >= 0 || price != Tariffs.NOT_FIXED;
            if (price == Tariffs.NOT_FIXED) {
                // An allocation binds in a closed slot too, where this must still round down.
                int256 bias = spread < 0 ? int256(-99) : int256(0);
                price = exportPrice + (spread * int256(uint256(terms.sellerShare)) + bias) / 100;
            }
            (slot.sellersGet, slot.buyersPay) = (price, price + fee);
        }
    }

    /// @dev The match is that of the dynamic key: all that can be.
    function setEnergies(Slot[] memory slots, bytes memory readings) private pure {
        unchecked {
            uint256 stride = slots.length * Cells.READING;
            (uint256 imports, uint256 exports) = (0, 0);
            for (uint256 i = 0; i < slots.length; ++i) {
                if (i % Pool.GROUP == 0) {
                    (imports, exports) = Pool.totals(readings, i * Cells.READING, stride);
                }
                Slot memory slot = slots[i];
                slot.demand = Pool.lane(imports, i % Pool.GROUP);
                slot.supply = Pool.lane(exports, i % Pool.GROUP);
                if (slot.isOpen) slot.matched = min(slot.demand, slot.supply);
            }
        }
    }

    /// @dev The operator's key needs no pots. The community earns the fees, and bears any difference
    /// between what was allocated to members and from them.
    function billAllocations(Part memory part, Slot[] memory slots, int256[] memory billNano)
        private
        pure
        returns (int256 earnedNano)
    {
        unchecked {
            int256[] memory prices = new int256[](4 * Math.ceilDiv(slots.length, 2));
            for (uint256 i = 0; i < slots.length; ++i) {
                (prices[2 * i], prices[2 * i + 1]) = (slots[i].buyersPay, -slots[i].sellersGet);
            }
            uint256 stride = slots.length * Cells.readingBytes(SharingKey.Operator);
            for (uint256 member = 0; member < billNano.length; ++member) {
                int256 nano = Pool.allocationCost(part.readings, member * stride, prices);
                billNano[member] += nano;
                earnedNano += nano;
            }
        }
    }

    /// @dev The static key's buyers first pay the grid's price for all their import.
    function billImports(Part memory part, Slot[] memory slots, int256[] memory billNano)
        private
        pure
    {
        unchecked {
            int256[] memory prices =
                new int256[](Pool.GROUP * Math.ceilDiv(slots.length, Pool.GROUP));
            for (uint256 i = 0; i < slots.length; ++i) {
                prices[i] = slots[i].fromGrid;
            }
            uint256 stride = slots.length * Cells.READING;
            for (uint256 member = 0; member < billNano.length; ++member) {
                billNano[member] += Pool.importCost(part.readings, member * stride, prices);
            }
        }
    }

    /// @dev Then they pay the difference on what their shares allot them, which becomes the match.
    /// Only the slots in which something can be matched are visited.
    function billShares(
        Part memory part,
        Slot[] memory slots,
        bytes calldata shares,
        int256[] memory billNano
    ) private pure {
        unchecked {
            Offer[] memory offers = new Offer[](slots.length);
            uint256[] memory offersBefore = new uint256[](slots.length + 1);
            uint256 count = 0;
            for (uint256 i = 0; i < slots.length; ++i) {
                Slot memory slot = slots[i];
                if (slot.matched > 0) {
                    Offer memory offer = offers[count++];
                    (offer.offset, offer.supplyWh) = (i * Cells.READING, slot.supply);
                    offer.surcharge = slot.buyersPay - slot.fromGrid;
                }
                offersBefore[i + 1] = count;
            }
            for (uint256 offset = 0; offset < shares.length; offset += Cells.SHARE) {
                (uint256 member, uint256 first, uint256 stop, uint256 bp) =
                    Cells.shareAt(shares, offset);
                (first, stop) =
                (offersBefore[within(part, first)], offersBefore[within(part, stop)]);
                uint256 row = member * slots.length * Cells.READING;
                billNano[member] += Pool.allot(part.readings, row, offers, first, stop, bp);
            }
            for (uint256 i = 0; i < count; ++i) {
                slots[offers[i].offset / Cells.READING].matched = offers[i].allottedWh;
            }
        }
    }

    /// @dev Fills one slot's pots and splits them: the sellers', and under the dynamic key the
    /// buyers'. Returns the fees and the tie-line charge.
    function splitPots(
        Terms memory terms,
        Part memory part,
        uint256 place,
        Slot memory slot,
        Tally memory tally
    ) private pure returns (int256 earnedNano) {
        unchecked {
            int256 matched = slot.matched;
            int256 buyersNano = (slot.demand - matched) * slot.fromGrid;
            int256 sellersNano = (slot.supply - matched) * slot.toGrid;
            tally.gridNano += buyersNano - sellersNano;
            buyersNano += matched * slot.buyersPay;
            sellersNano += matched * slot.sellersGet;

            int256 net = slot.demand - slot.supply;
            int256 tieLineNano = int256(uint256(terms.tieLine)) * net * net / 1000;
            if (net > 0) buyersNano += tieLineNano;
            else sellersNano -= tieLineNano;
            earnedNano = matched * (slot.buyersPay - slot.sellersGet) + tieLineNano;

            (uint256 offset, uint256 stride) = (place * Cells.READING, part.slots * Cells.READING);
            int256[] memory billNano = tally.billNano;
            Pool.split(part.readings, offset + 3, stride, -sellersNano, slot.supply, billNano);
            if (terms.exponent > 1) {
                Pool.splitByPower(
                    part.readings, offset, stride, buyersNano, terms.exponent, billNano
                );
            } else if (terms.key == SharingKey.Dynamic) {
                Pool.split(part.readings, offset, stride, buyersNano, slot.demand, billNano);
            }
        }
    }

    /// @dev A slot of the period, counted from the part's first, and no further than its end.
    function within(Part memory part, uint256 slot) private pure returns (uint256) {
        return Math.min(Math.saturatingSub(slot, part.firstSlot), part.slots);
    }

    function min(int256 a, int256 b) private pure returns (int256) {
        return a < b ? a : b;
    }
}
