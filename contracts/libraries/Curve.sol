// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";

// The precompiles are called in assembly, because a month takes thousands of calls.
// slither-disable-start assembly,too-many-digits

/// @notice (0, 0) is the point at infinity.
struct Point {
    uint256 x;
    uint256 y;
}

/// @notice The group of the curve BN254. ledger/proofs/curve.py is its twin.
library Curve {
    /// @dev Of the coordinates.
    uint256 private constant PRIME =
        0x30644e72e131a029b85045b68181585d97816a916871ca8d3c208c16d87cfd47;
    /// @notice Of the group. Scalars are taken modulo this.
    uint256 internal constant ORDER =
        0x30644e72e131a029b85045b68181585d2833e84879b9709143e1f593f0000001;
    /// @notice How many bytes a point takes.
    uint256 internal constant POINT = 64;

    /// @dev A precompile also fails if it runs out of gas.
    error NotOnCurve();

    /// @notice Add `scalar` times a point to `sum`. Both precompiles refuse one off the curve.
    function add(Point memory sum, uint256 scalar, uint256 x, uint256 y) internal view {
        bool succeeded;
        assembly ("memory-safe") {
            let scratch := mload(0x40)
            mstore(scratch, x)
            mstore(add(scratch, 32), y)
            mstore(add(scratch, 64), scalar)
            succeeded := eq(scalar, 1)
            if iszero(succeeded) {
                succeeded := staticcall(gas(), 7, scratch, 96, scratch, 64)
            }
            if succeeded {
                mstore(add(scratch, 64), mload(sum))
                mstore(add(scratch, 96), mload(add(sum, 32)))
                succeeded := staticcall(gas(), 6, scratch, 128, sum, 64)
            }
        }
        require(succeeded, NotOnCurve());
    }

    /// @notice The same for one of some packed points. The caller has checked their number.
    function addAt(Point memory sum, uint256 scalar, bytes memory points, uint256 place)
        internal
        view
    {
        (uint256 x, uint256 y) = (0, 0);
        assembly ("memory-safe") {
            let start := add(add(points, 32), mul(place, POINT))
            x := mload(start)
            y := mload(add(start, 32))
        }
        add(sum, scalar, x, y);
    }

    /// @notice A point whose logarithm nobody knows: the first with an even y, from a hash on.
    function hashedPoint(uint256 number) internal view returns (uint256 x, uint256 y) {
        x = uint256(keccak256(abi.encodePacked("Commonwatt generator", number))) % PRIME;
        while (true) {
            uint256 square = addmod(mulmod(mulmod(x, x, PRIME), x, PRIME), 3, PRIME);
            y = Math.modExp(square, (PRIME + 1) / 4, PRIME);
            if (mulmod(y, y, PRIME) == square) return (x, y & 1 == 0 ? y : PRIME - y);
            x = addmod(x, 1, PRIME);
        }
    }

    /// @notice Keep points as a contract's code, which costs a third of storage and is read for less.
    /// @dev The constructor returns all that follows its 11 bytes. That starts with a STOP.
    function keep(bytes memory points) internal returns (address keeper) {
        bytes memory code = abi.encodePacked(hex"600b380380600b3d393df3", hex"00", points);
        assembly ("memory-safe") {
            keeper := create(0, add(code, 32), mload(code))
        }
        assert(keeper.code.length == 1 + points.length);
    }

    function kept(address keeper) internal view returns (bytes memory points) {
        points = new bytes(keeper.code.length - 1);
        assembly ("memory-safe") {
            extcodecopy(keeper, add(points, 32), 1, mload(points))
        }
    }

    function scalarOf(int256 number) internal pure returns (uint256) {
        return number < 0 ? ORDER - SignedMath.abs(number) : SignedMath.abs(number);
    }

    function isZero(Point memory point) internal pure returns (bool) {
        return point.x == 0 && point.y == 0;
    }
}
// slither-disable-end assembly,too-many-digits
