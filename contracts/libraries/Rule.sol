// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Tally, Terms} from "../Types.sol";
import {Cells} from "./Cells.sol";
import {Pool} from "./Pool.sol";

/// @notice The settlement rule. docs/settlement.md states it; model/rule.py is its twin.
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

    /// @notice One slot's pots, and what the grid's and the community's accounts take of them.
    struct Pots {
        int256 buyersNano;
        int256 sellersNano;
        int256 gridNano;
        int256 earnedNano;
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
        require(
            // It is not negative where it is cast.
            // forge-lint: disable-next-line(unsafe-typecast)
            roundingNano >= 0 && uint256(roundingNano) <= 2 * billNano.length * part.slots,
            MoneyNotConserved()
        );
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

    /// @dev Steps 2 to 4. Returns the fees and the tie-line charges.
    function poolSlots(
        Terms memory terms,
        Part memory part,
        bytes calldata tariff,
        Tally memory tally
    ) private pure returns (int256 earnedNano) {
        unchecked {
            uint256 stride = part.slots * Cells.READING;
            (uint256 imports, uint256 exports) = (0, 0);
            for (uint256 slot = 0; slot < part.slots; ++slot) {
                uint256 offset = slot * Cells.READING;
                if (slot % Pool.GROUP == 0) {
                    (imports, exports) = Pool.totals(part.readings, offset, stride);
                }
                int256 demand = Pool.lane(imports, slot % Pool.GROUP);
                int256 supply = Pool.lane(exports, slot % Pool.GROUP);

                Pots memory pots = fillPots(terms, tariff, part.firstSlot + slot, demand, supply);
                earnedNano += pots.earnedNano;
                tally.gridNano += pots.gridNano;
                if (terms.exponent == 1) {
                    Pool.split(
                        part.readings, offset, stride, pots.buyersNano, demand, tally.billNano
                    );
                } else {
                    Pool.splitByPower(
                        part.readings,
                        offset,
                        stride,
                        pots.buyersNano,
                        terms.exponent,
                        tally.billNano
                    );
                }
                Pool.split(
                    part.readings, offset + 3, stride, -pots.sellersNano, supply, tally.billNano
                );
            }
        }
    }

    /// @dev Step 2: what is left is pooled.
    function fillPots(
        Terms memory terms,
        bytes calldata tariff,
        uint256 slot,
        int256 demand,
        int256 supply
    ) private pure returns (Pots memory pots) {
        (int256 importPrice, int256 exportPrice, int256 fee) = Cells.tariffAt(tariff, slot);
        unchecked {
            // The two divisions here have no negative operand where their result is used.
            int256 spread = importPrice - fee - exportPrice;
            int256 matched = spread >= 0 ? min(demand, supply) : int256(0);
            int256 price = exportPrice + spread * int256(uint256(terms.sellerShare)) / 100;
            pots.buyersNano = matched * (price + fee);
            pots.sellersNano = matched * price;

            int256 tieLineNano =
                int256(uint256(terms.tieLine)) * (demand - supply) * (demand - supply) / 1000;
            if (demand > supply) pots.buyersNano += tieLineNano;
            else pots.sellersNano -= tieLineNano;
            pots.earnedNano = matched * fee + tieLineNano;

            if (!terms.retailerBillsGrid) {
                pots.buyersNano += (demand - matched) * importPrice;
                pots.sellersNano += (supply - matched) * exportPrice;
                pots.gridNano = (demand - matched) * importPrice - (supply - matched) * exportPrice;
            }
        }
    }

    function min(int256 a, int256 b) private pure returns (int256) {
        return a < b ? a : b;
    }
}
