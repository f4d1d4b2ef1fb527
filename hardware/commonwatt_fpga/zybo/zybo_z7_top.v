// All that goes into the Zybo Z7's fabric. build.tcl connects it to the ARM cores.
// Vivado recognises the AXI4-Lite interface, its clock and its reset by the ports' names.
module zybo_z7_top (
    input  wire        s_axi_aclk,
    input  wire        s_axi_aresetn,
    input  wire [19:0] s_axi_awaddr,
    input  wire        s_axi_awvalid,
    output wire        s_axi_awready,
    input  wire [31:0] s_axi_wdata,
    input  wire  [3:0] s_axi_wstrb,
    input  wire        s_axi_wvalid,
    output wire        s_axi_wready,
    output wire  [1:0] s_axi_bresp,
    output wire        s_axi_bvalid,
    input  wire        s_axi_bready,
    input  wire [19:0] s_axi_araddr,
    input  wire        s_axi_arvalid,
    output wire        s_axi_arready,
    output wire [31:0] s_axi_rdata,
    output wire  [1:0] s_axi_rresp,
    output wire        s_axi_rvalid,
    input  wire        s_axi_rready,
    output reg   [3:0] led
);
  reg         reset = 1'b1;
  wire [30:0] busy;

  always @(posedge s_axi_aclk) begin
    reset <= ~s_axi_aresetn;
    // LD0: out of reset. LD1 to LD3: the first three cores are at work.
    led   <= {busy[2:0], ~reset};
  end

  commonwatt_accelerator accelerator (
      .clk(s_axi_aclk),
      .rst(reset),
      .axi__awaddr(s_axi_awaddr),
      .axi__awvalid(s_axi_awvalid),
      .axi__awready(s_axi_awready),
      .axi__wdata(s_axi_wdata),
      .axi__wstrb(s_axi_wstrb),
      .axi__wvalid(s_axi_wvalid),
      .axi__wready(s_axi_wready),
      .axi__bresp(s_axi_bresp),
      .axi__bvalid(s_axi_bvalid),
      .axi__bready(s_axi_bready),
      .axi__araddr(s_axi_araddr),
      .axi__arvalid(s_axi_arvalid),
      .axi__arready(s_axi_arready),
      .axi__rdata(s_axi_rdata),
      .axi__rresp(s_axi_rresp),
      .axi__rvalid(s_axi_rvalid),
      .axi__rready(s_axi_rready),
      .busy(busy)
  );
endmodule
