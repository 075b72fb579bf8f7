// Plays OpenSpiel's C++ games for compiled code. packets.py defines the protocol.
//
// lockstep.py defines `localomd_step`, which plays many episodes for a network.
//
// This file only plays, and learns nothing. No exception leaves it, because none may
// unwind through Numba's frames.
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>
#include <stdexcept>
#include <string>
#include <typeinfo>
#include <vector>

#include "open_spiel/spiel.h"

#define EXPORT extern "C" __attribute__((visibility("default")))
#define QUOTE_TOKEN(token) #token
#define QUOTE(macro) QUOTE_TOKEN(macro)

namespace {

using open_spiel::State;

constexpr int64_t kNewGame = -1, kNoAction = -1;
constexpr int64_t kNoPacket = -2, kNoView = -1, kInformation = 0;
constexpr size_t kHeader = 3;

// Aligned so that two threads' sessions share no cache line.
struct alignas(128) Session {
  std::shared_ptr<const open_spiel::Game> game;
  // If set, new games are clones of it, which can be much quicker. It is not a clone
  // itself, because in some games a clone points into the state that it came from.
  std::unique_ptr<State> root;
  std::vector<std::unique_ptr<State>> slots;
  std::vector<int64_t> packet = std::vector<int64_t>(256);
  char error[1024] = "";  // Empty after an error if memory ran out.
};

// Starts a packet, and returns where its actions go. Its bytes follow them.
int64_t* Begin(Session& session, int64_t player, size_t actions, size_t bytes) {
  const size_t words = kHeader + actions + (bytes + 7) / 8;
  if (session.packet.size() < words) session.packet.resize(2 * words);
  int64_t* packet = session.packet.data();
  packet[words - 1] = 0;
  packet[0] = player;
  packet[1] = actions;
  packet[2] = bytes;
  return packet + kHeader;
}

void Copy(void* to, const void* from, size_t bytes) {
  if (bytes) std::memcpy(to, from, bytes);
}

// Python would refuse any other string, and so would our files.
bool IsUtf8(const std::string& text) {
  unsigned char all = 0;
  for (unsigned char c : text) all |= c;
  for (size_t i = 0; all >= 0x80 && i < text.size();) {
    const unsigned char lead = text[i++];
    if (lead < 0x80) continue;
    if (lead < 0xC2 || lead > 0xF4) return false;
    const int more = 1 + (lead >= 0xE0) + (lead >= 0xF0);
    uint32_t point = lead & (0x3F >> more);
    for (int n = 0; n < more; ++n, ++i) {
      if (i == text.size() || (text[i] & 0xC0) != 0x80) return false;
      point = point << 6 | (text[i] & 0x3F);
    }
    const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    if (point < least[more] || point > 0x10FFFF || point >> 11 == 0x1B) return false;
  }
  return true;
}

void Describe(Session& session, const State& state, int64_t view, int64_t others,
              int64_t other_view) {
  const int64_t player = state.CurrentPlayer();
  if (player >= 0) {
    if (others >> (player < 63 ? player : 63) & 1) view = other_view;
    const std::vector<open_spiel::Action> legal = state.LegalActions();
    const std::string key = view == kNoView        ? std::string()
                            : view == kInformation ? state.InformationStateString(player)
                                                   : state.ObservationString(player);
    if (!IsUtf8(key)) throw std::runtime_error("A state's string is not UTF-8.");
    int64_t* actions = Begin(session, player, legal.size(), key.size());
    Copy(actions, legal.data(), 8 * legal.size());
    Copy(actions + legal.size(), key.data(), key.size());
  } else if (player == open_spiel::kChancePlayerId) {
    const open_spiel::ActionsAndProbs outcomes = state.ChanceOutcomes();
    const size_t count = outcomes.size();
    int64_t* actions = Begin(session, player, count, 8 * count);
    for (size_t a = 0; a < count; ++a) {
      actions[a] = outcomes[a].first;
      Copy(actions + count + a, &outcomes[a].second, 8);
    }
  } else if (player == open_spiel::kTerminalPlayerId) {
    const std::vector<double> returns = state.Returns();
    Copy(Begin(session, player, 0, 8 * returns.size()), returns.data(),
         8 * returns.size());
  } else {
    Begin(session, player, 0, 0);
  }
}

// Puts the state that follows `source` by `action` into slot `target`.
State& Move(Session& session, int64_t source, int64_t target, int64_t action) {
  auto& slots = session.slots;
  if (slots.size() <= static_cast<size_t>(target)) slots.resize(target + 1);
  if (source == kNewGame) {
    slots[target] =
        session.root ? session.root->Clone() : session.game->NewInitialState();
  } else if (source != target) {
    slots[target] = slots[source]->Clone();
  }
  if (action != kNoAction) slots[target]->ApplyAction(action);
  return *slots[target];
}

// Runs `work`, and returns whether it ended without an error.
template <typename Work>
bool Guarded(Session& session, Work work) noexcept {
  const auto fail = [&session](const char* why) {
    std::strncpy(session.error, why, sizeof(session.error) - 1);
    return false;
  };
  try {
    work();
    return true;
  } catch (const std::bad_alloc&) {
    return fail("");
  } catch (const std::exception& error) {
    return fail(*error.what() ? error.what() : "The game raised an error.");
  } catch (...) {
    return fail("The game raised an unknown C++ exception.");
  }
}

struct Sizes {
  int64_t episodes, view, seats, tensor, actions, strata;
};

// One episode's random numbers, as `Dice` in dice.py gives them.
struct Dice {
  static constexpr uint64_t kGolden = 0x9E3779B97F4A7C15;
  uint64_t& key;
  uint16_t* visits;
  uint64_t strata;

  static uint64_t Mix(uint64_t z) {
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return z ^ z >> 31;
  }
  double Roll() {
    uint64_t z = Mix(key += kGolden);
    if (strata) z += kGolden * visits[z % strata]++;
    return (z >> 11) * 0x1p-53;
  }
  void Follow(open_spiel::Action action) {
    if (strata) key = Mix(key) + action;
  }
};

// The outcome that a number in [0, 1) picks.
open_spiel::Action Draw(const open_spiel::ActionsAndProbs& outcomes, double u) {
  auto likeliest = outcomes.at(0);
  for (const auto& outcome : outcomes) {
    if ((u -= outcome.second) < 0) return outcome.first;
    if (outcome.second > likeliest.second) likeliest = outcome;
  }
  return likeliest.first;  // Rounding left a gap.
}

void DescribeDecision(const State& state, const Sizes& sizes, bool* legal,
                      float* tensors) {
  for (const open_spiel::Action action : state.LegalActions()) {
    if (action < 0 || action >= sizes.actions) {
      throw std::runtime_error("An action's id is not below num_distinct_actions().");
    }
    legal[action] = true;
  }
  for (int64_t seat = 0; seat < sizes.seats; ++seat) {
    const int player = (state.CurrentPlayer() + seat) % state.NumPlayers();
    const absl::Span<float> tensor(tensors + seat * sizes.tensor, sizes.tensor);
    std::memset(tensor.data(), 0, sizeof(float) * sizes.tensor);
    if (sizes.view == kInformation) {
      state.InformationStateTensor(player, tensor);
    } else {
      state.ObservationTensor(player, tensor);
    }
  }
}

static_assert(sizeof(open_spiel::Action) == 8 && sizeof(double) == 8);

}  // namespace

// The name by which pybind11 knows this compiler's ABI. It hands out a raw pointer
// only to code whose ABI is its own.
EXPORT const char* localomd_abi() {
#if defined(_LIBCPP_ABI_VERSION)
  return "system_libcpp_abi" QUOTE(_LIBCPP_ABI_VERSION);
#elif defined(_GLIBCXX_USE_CXX11_ABI) && __GXX_ABI_VERSION >= 1002 && \
    __GXX_ABI_VERSION < 2000
  return "system_libstdcpp_gxx_abi_1xxx_use_cxx11_abi_" QUOTE(_GLIBCXX_USE_CXX11_ABI);
#else
  return "unknown";
#endif
}

EXPORT const void* localomd_state_type() { return &typeid(State); }

EXPORT const char* localomd_capsule_name() { return typeid(std::type_info).name(); }

// Opens a session on the game of an initial state. Returns null if that fails.
EXPORT Session* localomd_open(const State* initial, int64_t clone_root) noexcept {
  try {
    auto session = std::make_unique<Session>();
    session->game = initial->GetGame();
    if (clone_root) session->root = session->game->NewInitialState();
    return session.release();
  } catch (...) {
    return nullptr;
  }
}

EXPORT void localomd_close(Session* session) noexcept { delete session; }

EXPORT const char* localomd_error(const Session* session) { return session->error; }

EXPORT const int64_t* localomd_move(Session* session, int64_t source, int64_t target,
                                    int64_t action, int64_t view, int64_t others,
                                    int64_t other_view) noexcept {
  const bool done = Guarded(*session, [&] {
    const State& state = Move(*session, source, target, action);
    if (view != kNoPacket) Describe(*session, state, view, others, other_view);
  });
  return done ? session->packet.data() : nullptr;
}

// Returns how many of the episodes go on, or -1 after an error.
EXPORT int64_t localomd_step(Session* session, const Sizes* sizes, const int64_t* actions,
                             uint64_t* keys, uint16_t* visits, int64_t* episodes,
                             int64_t* players, bool* legal, float* tensors, double* rolls,
                             double* returns) noexcept {
  int64_t count = 0;
  const bool done = Guarded(*session, [&] {
    for (int64_t i = 0; i < sizes->episodes; ++i) {
      const int64_t e = episodes[i];
      State& state = Move(*session, actions[i] == kNoAction ? kNewGame : e, e, actions[i]);
      Dice dice{keys[e], visits, static_cast<uint64_t>(sizes->strata)};
      dice.Follow(actions[i]);
      while (!state.IsTerminal() && state.IsChanceNode()) {
        const open_spiel::Action outcome = Draw(state.ChanceOutcomes(), dice.Roll());
        state.ApplyAction(outcome);
        dice.Follow(outcome);
      }
      if (state.IsTerminal()) {
        const std::vector<double> paid = state.Returns();
        for (int p = 0; p < state.NumPlayers(); ++p) {
          returns[e * state.NumPlayers() + p] = paid.at(p);
        }
        continue;
      }
      if (dice.strata) rolls[e] = dice.Roll();
      episodes[count] = e;
      players[count] = state.CurrentPlayer();
      if (players[count] < 0 || players[count] >= state.NumPlayers()) {
        throw std::runtime_error("No player of the turn-based game is to move.");
      }
      DescribeDecision(state, *sizes, legal + count * sizes->actions,
                       tensors + count * sizes->seats * sizes->tensor);
      ++count;
    }
  });
  return done ? count : -1;
}
