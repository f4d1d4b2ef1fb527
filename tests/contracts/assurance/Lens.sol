// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

interface IPurses {
    function purseOf(uint16 account) external view returns (int256 deposit, int256 claim);
    function collectedNano() external view returns (int256);
    function TOKEN() external view returns (IHoldings);
}

interface IHoldings {
    function balanceOf(address holder) external view returns (uint256);
}

/// @notice Reads in one call all that a walk checks of the tokens after each step.
contract Lens {
    constructor() {}

    function look(IPurses contract_, uint16[] calldata accounts)
        external
        view
        returns (int256[] memory deposits, int256[] memory claims, int256 collected, uint256 held)
    {
        (deposits, claims) = (new int256[](accounts.length), new int256[](accounts.length));
        for (uint256 i = 0; i < accounts.length; ++i) {
            (deposits[i], claims[i]) = contract_.purseOf(accounts[i]);
        }
        collected = contract_.collectedNano();
        held = contract_.TOKEN().balanceOf(address(contract_));
    }
}
