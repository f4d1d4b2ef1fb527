// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Math, SignedMath} from "./PlainMath.sol";
import {Math as Shipped} from "shipped-math/Math.sol";
import {SignedMath as ShippedSigned} from "shipped-math/SignedMath.sol";

/// @notice What the other proofs compute with equals what the contracts ship with.
contract SameMath {
    function check_unsigned(uint256 a, uint256 b) external pure {
        assert(Math.min(a, b) == Shipped.min(a, b));
        assert(Math.max(a, b) == Shipped.max(a, b));
        assert(Math.saturatingSub(a, b) == Shipped.saturatingSub(a, b));
    }

    function check_signed(int256 a, int256 b) external pure {
        assert(SignedMath.min(a, b) == ShippedSigned.min(a, b));
        assert(SignedMath.max(a, b) == ShippedSigned.max(a, b));
    }
}
