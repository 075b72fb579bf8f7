// Plays OpenSpiel's C++ games for compiled code. packets.py defines the protocol.
//
// slots.py calls the functions at the end, which play many episodes for a network.
//
// This file only plays, and learns nothing. No exception leaves it, because none may
// unwind through Numba's frames.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <map>
#include <memory>
#include <new>
#include <stdexcept>
#include <string>
#include <typeinfo>
#include <vector>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "open_spiel/spiel.h"

#define EXPORT extern "C" __attribute__((visibility("default")))
#define QUOTE_TOKEN(token) #token
#define QUOTE(macro) QUOTE_TOKEN(macro)

namespace {

using open_spiel::State;

constexpr int64_t kNewGame = -1, kNoAction = -1;
constexpr int64_t kNoPacket = -2, kNoView = -1, kInformation = 0;
constexpr size_t kHeader = 3;
constexpr size_t kManyOutcomes = 256, kMostKept = 1 << 21;  // As in chance.py.

// Aligned so that two threads' sessions share no cache line.
struct alignas(128) Session {
  std::shared_ptr<const open_spiel::Game> game;
  // If set, new games are clones of it, which can be much quicker. It is not a clone
  // itself, because in some games a clone points into the state that it came from.
  std::unique_ptr<State> root;
  std::vector<std::unique_ptr<State>> slots;
  std::vector<int64_t> packet = std::vector<int64_t>(256);
  // The packets of wide chance nodes by history, and how many outcomes they hold.
  std::map<std::vector<open_spiel::Action>, std::vector<int64_t>> wide;
  size_t outcomes_kept = 0;
  // For a network: each slot's history, a tensor of zeros, and a call's results.
  std::vector<std::vector<int64_t>> moves;
  std::vector<float> tensor, values;
  std::vector<int64_t> going_on, players, offsets, ids, last_moves;
  std::vector<double> rolls;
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

// A chance node's packet. A wide node is listed once, if its history decides it.
const int64_t* DescribeChance(Session& session, const State& state) {
  if (!session.wide.empty()) {
    const auto kept = session.wide.find(state.History());
    if (kept != session.wide.end()) return kept->second.data();
  }
  const open_spiel::ActionsAndProbs outcomes = state.ChanceOutcomes();
  const size_t count = outcomes.size();
  const bool is_wide = count > kManyOutcomes;
  int64_t* actions =
      Begin(session, open_spiel::kChancePlayerId, count, (is_wide ? 16 : 8) * count);
  session.packet[2] = 8 * count;  // The running totals are not counted.
  double total = 0;
  for (size_t a = 0; a < count; ++a) {
    actions[a] = outcomes[a].first;
    Copy(actions + count + a, &outcomes[a].second, 8);
    if (is_wide) Copy(actions + 2 * count + a, &(total += outcomes[a].second), 8);
  }
  if (is_wide && session.outcomes_kept < kMostKept &&
      session.game->GetType().chance_mode !=
          open_spiel::GameType::ChanceMode::kSampledStochastic) {
    session.wide[state.History()].assign(session.packet.data(), actions + 3 * count);
    session.outcomes_kept += count;
  }
  return session.packet.data();
}

const int64_t* Describe(Session& session, const State& state, int64_t view,
                        int64_t others, int64_t other_view) {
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
    return DescribeChance(session, state);
  } else if (player == open_spiel::kTerminalPlayerId) {
    const std::vector<double> returns = state.Returns();
    Copy(Begin(session, player, 0, 8 * returns.size()), returns.data(),
         8 * returns.size());
  } else {
    Begin(session, player, 0, 0);
  }
  return session.packet.data();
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

// One episode's random numbers, as `Dice` in slots.py gives them.
struct Dice {
  static constexpr uint64_t kGolden = 0x9E3779B97F4A7C15;
  uint64_t& key;
  uint16_t* counters;
  uint64_t strata;  // How many counters there are.

  static uint64_t Mix(uint64_t z) {
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return z ^ z >> 31;
  }
  double Roll() {
    uint64_t z = Mix(key += kGolden);
    if (strata) z += kGolden * counters[z % strata]++;
    return (z >> 11) * 0x1p-53;
  }
  void Follow(open_spiel::Action action) {
    if (strata) key = Mix(key) + action;
  }
};

double NumberAt(const int64_t* word) {
  double number;
  std::memcpy(&number, word, 8);
  return number;
}

// The outcome that a number in [0, 1) picks from a chance node's packet.
open_spiel::Action Draw(const int64_t* packet, double u) {
  const size_t count = packet[1];
  if (!count) throw std::runtime_error("A chance node has no outcome.");
  const int64_t *actions = packet + kHeader, *shares = actions + count;
  size_t place = 0;
  if (count > kManyOutcomes) {
    const int64_t* totals = shares + count;
    const auto is_passed = [u](const int64_t& word) { return NumberAt(&word) <= u; };
    place = std::partition_point(totals, totals + count, is_passed) - totals;
  } else {
    while (place < count && !((u -= NumberAt(shares + place)) < 0)) ++place;
  }
  if (place < count) return actions[place];
  size_t likeliest = 0;  // Rounding left a gap.
  for (size_t a = 0; a < count; ++a) {
    if (NumberAt(shares + a) > NumberAt(shares + likeliest)) likeliest = a;
  }
  return actions[likeliest];
}

// Makes a move of a slot's history, where chance's outcome k is -1 - k.
void Play(Session& session, int64_t slot, int64_t move) {
  session.slots[slot]->ApplyAction(move >= 0 ? move : -1 - move);
  session.moves[slot].push_back(move);
}

// Plays chance and, unless it `stops` at them, forced moves. Returns the legal actions
// at the next decision, and none if the episode ends first.
std::vector<open_spiel::Action> PlayToDecision(Session& session, int64_t slot,
                                               Dice& dice, bool stops) {
  const State& state = *session.slots[slot];
  while (!state.IsTerminal()) {
    if (state.IsChanceNode()) {
      const open_spiel::Action outcome =
          Draw(DescribeChance(session, state), dice.Roll());
      Play(session, slot, -1 - outcome);
      dice.Follow(outcome);
      continue;
    }
    if (state.CurrentPlayer() < 0 || state.CurrentPlayer() >= state.NumPlayers()) {
      throw std::runtime_error("No player of the turn-based game is to move.");
    }
    std::vector<open_spiel::Action> legal = state.LegalActions();
    if (stops || legal.size() != 1) return legal;
    Play(session, slot, legal[0]);
  }
  return {};
}

void AddLastMoves(Session& session, int64_t slot, int64_t recall) {
  const std::vector<int64_t>& moves = session.moves[slot];
  const size_t end = session.last_moves.size() + recall;
  for (size_t i = moves.size(); i > 0 && session.last_moves.size() < end; --i) {
    if (moves[i - 1] >= 0) session.last_moves.push_back(moves[i - 1]);
  }
  session.last_moves.resize(end, -1);
}

constexpr size_t kBlock = 16;  // Floats. A whole block of zeros is passed over at once.

// A bit for each float of a block that is not 0.
uint32_t NonZeros(const float* block) {
  uint32_t bits = 0;
#ifdef __SSE2__
  for (size_t i = 0; i < kBlock; i += 4) {
    const __m128 differs = _mm_cmpneq_ps(_mm_loadu_ps(block + i), _mm_setzero_ps());
    bits |= _mm_movemask_ps(differs) << i;
  }
#else
  for (size_t i = 0; i < kBlock; ++i) bits |= uint32_t{block[i] != 0} << i;
#endif
  return bits;
}

// Moves what is not 0 in the session's tensor to a new sparse row, and leaves zeros.
void AddSparseRow(Session& session) {
  float* tensor = session.tensor.data();
  const size_t size = session.tensor.size();
  for (size_t start = 0; start < size; start += kBlock) {
    for (uint32_t bits = NonZeros(tensor + start); bits; bits &= bits - 1) {
      const size_t id = start + __builtin_ctz(bits);
      session.ids.push_back(id);
      session.values.push_back(tensor[id]);
      tensor[id] = 0;
    }
  }
  session.offsets.push_back(session.ids.size());
}

// Where a result lies, until the session's next call, and how many numbers it has.
struct Result {
  const void* data;
  int64_t size;
};

template <typename... Vectors>
void Report(Result* results, const Vectors&... vectors) {
  ((*results++ = Result{vectors.data(), static_cast<int64_t>(vectors.size())}), ...);
}

// The arguments of the calls for a network: numbers first, and then arrays.
struct PlaceCall {
  int64_t count;
  const int64_t *slots, *offsets, *moves;
};
struct StepCall {
  int64_t count, recall, strata, stops_at_forced_moves;
  const int64_t *slots, *actions;
  uint64_t* keys;
  uint16_t* counters;
  double* returns;
};
struct TensorsCall {
  int64_t count, view, seats, size;
  const int64_t* slots;
};
struct HistoriesCall {
  int64_t count;
  const int64_t* slots;
};

static_assert(sizeof(open_spiel::Action) == 8 && sizeof(double) == 8 &&
              sizeof(void*) == 8);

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
  const int64_t* packet = nullptr;
  Guarded(*session, [&] {
    const State& state = Move(*session, source, target, action);
    packet = view == kNoPacket ? session->packet.data()
                               : Describe(*session, state, view, others, other_view);
  });
  return packet;
}

// Each of the rest is a method of `Lockstep`, and returns false after an error.

EXPORT bool localomd_place(Session* session, const PlaceCall* call, Result*) noexcept {
  return Guarded(*session, [&] {
    for (int64_t i = 0; i < call->count; ++i) {
      const int64_t slot = call->slots[i];
      Move(*session, kNewGame, slot, kNoAction);
      session->moves.resize(session->slots.size());
      session->moves[slot].clear();
      for (int64_t m = call->offsets[i]; m < call->offsets[i + 1]; ++m) {
        Play(*session, slot, call->moves[m]);
      }
    }
  });
}

EXPORT bool localomd_step(Session* session, const StepCall* call,
                          Result* results) noexcept {
  Session& s = *session;
  return Guarded(s, [&] {
    s.going_on.clear(), s.players.clear(), s.ids.clear();
    s.rolls.clear(), s.last_moves.clear();
    s.offsets.assign(1, 0);
    for (int64_t i = 0; i < call->count; ++i) {
      const int64_t slot = call->slots[i];
      Dice dice{call->keys[slot], call->counters, static_cast<uint64_t>(call->strata)};
      if (call->actions[i] != kNoAction) {
        Play(s, slot, call->actions[i]);
        dice.Follow(call->actions[i]);
      }
      const std::vector<open_spiel::Action> legal =
          PlayToDecision(s, slot, dice, call->stops_at_forced_moves);
      const State& state = *s.slots[slot];
      if (legal.empty() && state.IsTerminal()) {
        const std::vector<double> paid = state.Returns();
        for (int p = 0; p < state.NumPlayers(); ++p) {
          call->returns[slot * state.NumPlayers() + p] = paid.at(p);
        }
        continue;
      }
      s.going_on.push_back(slot);
      s.players.push_back(state.CurrentPlayer());
      s.ids.insert(s.ids.end(), legal.begin(), legal.end());
      s.offsets.push_back(s.ids.size());
      s.rolls.push_back(dice.Roll());
      AddLastMoves(s, slot, call->recall);
    }
    Report(results, s.going_on, s.players, s.offsets, s.ids, s.rolls, s.last_moves);
  });
}

EXPORT bool localomd_tensors(Session* session, const TensorsCall* call,
                             Result* results) noexcept {
  Session& s = *session;
  return Guarded(s, [&] {
    s.ids.clear(), s.values.clear();
    s.offsets.assign(1, 0);
    s.tensor.assign((call->size + kBlock - 1) / kBlock * kBlock, 0.0f);
    const absl::Span<float> tensor(s.tensor.data(), call->size);
    for (int64_t i = 0; i < call->count; ++i) {
      const State& state = *s.slots[call->slots[i]];
      for (int64_t seat = 0; seat < call->seats; ++seat) {
        const int player = (state.CurrentPlayer() + seat) % state.NumPlayers();
        if (call->view == kInformation) {
          state.InformationStateTensor(player, tensor);
        } else {
          state.ObservationTensor(player, tensor);
        }
        AddSparseRow(s);
      }
    }
    Report(results, s.offsets, s.ids, s.values);
  });
}

EXPORT bool localomd_histories(Session* session, const HistoriesCall* call,
                               Result* results) noexcept {
  Session& s = *session;
  return Guarded(s, [&] {
    s.ids.clear();
    s.offsets.assign(1, 0);
    for (int64_t i = 0; i < call->count; ++i) {
      const std::vector<int64_t>& moves = s.moves[call->slots[i]];
      s.ids.insert(s.ids.end(), moves.begin(), moves.end());
      s.offsets.push_back(s.ids.size());
    }
    Report(results, s.offsets, s.ids);
  });
}
