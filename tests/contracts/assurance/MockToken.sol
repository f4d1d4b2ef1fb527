// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

/// @notice A token with the awkward habits of real ones: its transfers return nothing, it changes
/// an allowance only to or from zero, and it may keep a fee. Anyone can mint or seize it.
contract MockToken {
    uint8 public immutable decimals;
    /// @dev Taken out of what arrives.
    uint256 private feePercent;
    /// @dev Taken from the sender on top of what it sends.
    uint256 private surchargePercent;

    mapping(address => uint256) public balanceOf;
    mapping(address => mapping(address => uint256)) public allowance;

    constructor(uint8 decimals_) {
        decimals = decimals_;
    }

    function charge(uint256 feePercent_, uint256 surchargePercent_) external {
        (feePercent, surchargePercent) = (feePercent_, surchargePercent_);
    }

    function mint(address holder, uint256 units) external {
        balanceOf[holder] += units;
    }

    function seize(address holder, uint256 units) external {
        balanceOf[holder] -= units;
    }

    function approve(address spender, uint256 units) external {
        require(units == 0 || allowance[msg.sender][spender] == 0);
        allowance[msg.sender][spender] = units;
    }

    function transfer(address to, uint256 units) external {
        move(msg.sender, to, units);
    }

    function transferFrom(address from, address to, uint256 units) external {
        allowance[from][msg.sender] -= units;
        move(from, to, units);
    }

    function move(address from, address to, uint256 units) private {
        balanceOf[from] -= units + units * surchargePercent / 100;
        balanceOf[to] += units - units * feePercent / 100;
    }
}
