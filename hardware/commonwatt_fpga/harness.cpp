// An AXI4-Lite manager around the Verilated top, for verilated.py. It touches only the top's pins.

#include <cstdint>

#include "Vtop.h"
#include "verilated.h"

namespace {

constexpr int kOkay = 0;
constexpr int kNoAnswer = -1;
constexpr int kPatienceCycles = 100;

// Whatever has no reset starts at random, as a memory may after an earlier design.
VerilatedContext* scrambled(VerilatedContext* context) {
  context->threads(1);
  context->randReset(2);
  context->randSeed(1);
  return context;
}

}  // namespace

struct Board {
  VerilatedContext context;
  Vtop top{scrambled(&context)};
  uint64_t cycles = 0;

  // Inputs are set, then settle, then outputs are sampled, then the clock rises.
  void settle() {
    top.s_axi_aclk = 0;
    top.eval();
  }

  void rise() {
    top.s_axi_aclk = 1;
    top.eval();
    ++cycles;
  }

  void run(uint32_t count) {
    while (count--) {
      settle();
      rise();
    }
  }

  int write(uint32_t address, uint32_t word) {
    top.s_axi_awaddr = address;
    top.s_axi_wdata = word;
    top.s_axi_awvalid = top.s_axi_wvalid = 1;
    for (int waited = 0; waited < kPatienceCycles; ++waited) {
      settle();
      const bool address_taken = top.s_axi_awready, word_taken = top.s_axi_wready;
      const int response = top.s_axi_bvalid ? top.s_axi_bresp : kNoAnswer;
      rise();
      if (address_taken) top.s_axi_awvalid = 0;
      if (word_taken) top.s_axi_wvalid = 0;
      if (response != kNoAnswer) return response;
    }
    return kNoAnswer;
  }

  int read(uint32_t address, uint32_t* word) {
    top.s_axi_araddr = address;
    top.s_axi_arvalid = 1;
    for (int waited = 0; waited < kPatienceCycles; ++waited) {
      settle();
      const bool address_taken = top.s_axi_arready;
      const int response = top.s_axi_rvalid ? top.s_axi_rresp : kNoAnswer;
      *word = top.s_axi_rdata;
      rise();
      if (address_taken) top.s_axi_arvalid = 0;
      if (response != kNoAnswer) return response;
    }
    return kNoAnswer;
  }
};

extern "C" {

Board* board_open() {
  Board* board = new Board;
  Vtop& top = board->top;
  top.s_axi_awvalid = top.s_axi_wvalid = top.s_axi_arvalid = 0;
  top.s_axi_bready = top.s_axi_rready = 1;
  top.s_axi_wstrb = 0xF;
  top.s_axi_aresetn = 0;
  board->run(16);
  top.s_axi_aresetn = 1;
  board->run(2);
  return board;
}

void board_close(Board* board) {
  // The model unregisters itself from the calling thread's context.
  Verilated::threadContextp(&board->context);
  delete board;
}

void board_run(Board* board, uint32_t cycles) { board->run(cycles); }

uint64_t board_cycles(const Board* board) { return board->cycles; }

// These two return the first response other than OKAY.

int board_write(Board* board, uint32_t address, const uint32_t* words, uint32_t count) {
  int response = kOkay;
  for (uint32_t at = 0; at < count && response == kOkay; ++at) {
    response = board->write(address + 4 * at, words[at]);
  }
  return response;
}

int board_read(Board* board, uint32_t address, uint32_t* words, uint32_t count) {
  int response = kOkay;
  for (uint32_t at = 0; at < count && response == kOkay; ++at) {
    response = board->read(address + 4 * at, &words[at]);
  }
  return response;
}
}
