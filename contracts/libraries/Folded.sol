// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Curve} from "./Curve.sol";

// A month has 6,000 numbers, and in assembly each costs a third as much.
// slither-disable-start assembly

/// @notice A month's public numbers, cut into rows and folded into one by a weight for each row.
/// The last row may be short. All results are modulo the group's order.
library Folded {
    uint256 private constant ORDER = Curve.ORDER;

    /// @notice The inner product of `row` and the folded prices, each of which is below the order.
    function cost(uint256[] memory row, int256[] memory prices, uint256[] memory weights)
        internal
        pure
        returns (uint256 sum)
    {
        uint256 order = ORDER;
        for (uint256 first = 0; first < prices.length; first += row.length) {
            (uint256 places, uint256 product) = (Math.min(row.length, prices.length - first), 0);
            assembly ("memory-safe") {
                let own := add(prices, shl(5, first))
                for { let place := shl(5, places) } place { place := sub(place, 32) } {
                    // Adding the order makes a negative price a scalar.
                    let price := add(mload(add(own, place)), order)
                    product := addmod(product, mulmod(price, mload(add(row, place)), order), order)
                }
            }
            sum = addmod(sum, mulmod(product, weights[first / row.length], order), order);
        }
    }

    /// @notice Add `factor` times the folded totals to `row`. Each total is a uint32.
    function addTotals(
        uint256[] memory row,
        bytes calldata totals,
        uint256[] memory weights,
        uint256 factor
    ) internal pure {
        (uint256 order, uint256 count) = (ORDER, totals.length / 4);
        for (uint256 first = 0; first < count; first += row.length) {
            uint256 places = Math.min(row.length, count - first);
            uint256 weight = mulmod(factor, weights[first / row.length], order);
            assembly ("memory-safe") {
                let from := add(totals.offset, shl(2, first))
                let end := add(row, shl(5, places))
                for { let place := row } lt(place, end) { from := add(from, 4) } {
                    place := add(place, 32)
                    let total := shr(224, calldataload(from))
                    mstore(place, addmod(mload(place), mulmod(total, weight, order), order))
                }
            }
        }
    }
}
// slither-disable-end assembly
