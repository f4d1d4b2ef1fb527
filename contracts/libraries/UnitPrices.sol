// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Terms} from "../Types.sol";
import {IPrivateSettlement} from "../interfaces/IPrivateSettlement.sol";
import {Rule} from "./Rule.sol";

// A month has 3,000 slots, and must fit one transaction.
// slither-disable-start assembly

/// @notice The pool's rule as a price for each Wh, so that a bill is linear in a member's readings.
/// model/unit_prices.py is its twin.
/// @dev Nothing can overflow: a total is below 2^32, and a price with its fee below 2^40.
library UnitPrices {
    /// @notice A slot's two totals, each a uint32.
    uint256 internal constant TOTALS = 8;

    struct Month {
        // For each slot: what 1 Wh of import costs, and what 1 Wh of export does.
        int256[] nano;
        // What the grid's account takes.
        int256 gridNano;
        // The most that all of `nano` can add up to, whatever the totals are.
        uint256 boundNano;
    }

    /// @dev The caller has checked how many tariffs and totals are shown.
    function month(
        Terms memory terms,
        IPrivateSettlement.Claim memory claim,
        IPrivateSettlement.Disclosure calldata shown
    ) internal pure returns (Month memory prices) {
        prices.nano = new int256[](2 * uint256(claim.stopSlot - claim.firstSlot));
        // It is filled anew for each slot.
        // slither-disable-next-line uninitialized-local
        Rule.Slot memory slot;
        (uint256 done, uint256 place) = (0, claim.firstSlot % terms.periodSlots);
        for (uint256 period = 0; period < shown.tariffs.length; ++period) {
            (bytes calldata tariff, bytes calldata totals) = (shown.tariffs[period], shown.totals);
            uint256 stop = Math.min(terms.periodSlots, place + (prices.nano.length - done) / 2);
            unchecked {
                for (; place < stop; ++place) {
                    Rule.setPrices(slot, terms, tariff, place);
                    prices.boundNano += larger(slot.buyersPay, slot.fromGrid)
                    + larger(slot.sellersGet, slot.toGrid);
                    if (totals.length > 0) prices.gridNano += pool(slot, totalsAt(totals, done));
                    prices.nano[done++] = slot.buyersPay;
                    prices.nano[done++] = -slot.sellersGet;
                }
            }
            place = 0;
        }
    }

    /// @dev Turns the slot's prices of shared energy into those of all energy: each side's pot over
    /// its total, rounded in the community's favour.
    function pool(Rule.Slot memory slot, uint256 totals) private pure returns (int256 gridNano) {
        unchecked {
            // Each is below 2^32.
            // forge-lint: disable-next-line(unsafe-typecast)
            (int256 demand, int256 supply) = (int256(totals >> 32), int256(totals % 2 ** 32));
            int256 matched = !slot.isOpen ? int256(0) : demand < supply ? demand : supply;
            gridNano = (demand - matched) * slot.fromGrid - (supply - matched) * slot.toGrid;
            slot.buyersPay =
                slot.fromGrid - divDown(matched * (slot.fromGrid - slot.buyersPay), demand);
            slot.sellersGet =
                slot.toGrid + divDown(matched * (slot.sellersGet - slot.toGrid), supply);
        }
    }

    /// @dev The totals from the month's `first` on, two of them.
    function totalsAt(bytes calldata totals, uint256 first) private pure returns (uint256 both) {
        assembly ("memory-safe") {
            both := shr(192, calldataload(add(totals.offset, shl(2, first))))
        }
    }

    /// @dev The amount is zero if the divisor is, and so is the result.
    function divDown(int256 amount, int256 divisor) private pure returns (int256 quotient) {
        assembly ("memory-safe") {
            quotient := sub(sdiv(amount, divisor), slt(smod(amount, divisor), 0))
        }
    }

    /// @dev Of two absolute values.
    function larger(int256 a, int256 b) private pure returns (uint256 most) {
        assembly ("memory-safe") {
            if slt(a, 0) { a := sub(0, a) }
            if slt(b, 0) { b := sub(0, b) }
            most := a
            if gt(b, a) { most := b }
        }
    }
}
// slither-disable-end assembly
