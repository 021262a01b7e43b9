/* Rounds that failures cut short: Ballot::mend in fuseecore/index/snapshot.cc, the journal of
   installer.cc, and fuseecore/recovery, in the phases of fuseecore/client/plan.h.

   Two clients each increment one key, and try until they succeed. A client can die between any two
   verbs, also while it mends. Mending and recovery can be cut off and start again. A node is lost
   when the master drops it from the map; until then it answers, which covers verbs that fail there,
   since those only make their client wait for the pause. The log is on the slot's nodes, and any of
   them may be its primary.

   Checked: whatever a reader could see or a client was told stays; no increment counts twice; after
   every pause and in the end the replicas agree; every live client finishes.

   R is the number of replicas, FAULTS that of deaths and other causes of a pause. Each of
   them may come with the loss of a node. */

#include "rules.pml"

#define CLIENTS 2
#define ATTEMPTS (CLIENTS + FAULTS)
#define FIRST_WORD 1
#define TENTATIVE 32
/* A value holds two bits for each client, which count its increments. */
#define ONE(client) (1 << 2 * (client))
#define INCREMENTS(value, client) (((value) >> 2 * (client)) & 3)

mtype = { running, pause, mend };
mtype phase = running;
byte replicas = R;
byte faults = FAULTS;
byte slot[4];
byte value_of[2 + CLIENTS * ATTEMPTS];  /* by word */
byte promised;                          /* a bit for each client whose increment must stay */

/* A client's latest attempt in the pool. The last three have a bit for each replica. */
typedef Log { byte replaces, word, entry, mark, journal }
Log log[CLIENTS];
#define MINE log[me]
#define MARKED(client) (log[client].mark != 0)

/* A bit for each client. */
byte parked, mended, gone, dead;
#define EVERYONE (BIT(CLIENTS) - 1)

#define MAY_DIE \
  :: atomic { faults > 0 -> faults--; dead = dead | BIT(me); goto done }
#define RUN(verb) do ANY_VERB(verb) :: pending == 0 -> break MAY_DIE od

/* Ballot::step: a client that hears of a pause drops the batch's results. */
#define MAY_PAUSE \
  :: atomic { \
       phase == pause || dead != 0 || faults > 0 -> \
       faults = faults - (phase == running && dead == 0); phase = pause; goto paused \
     }
#define STEP if :: skip MAY_PAUSE fi

/* The record precedes the swap on each node, while the log entry travels on its own. */
inline propose(n) {
#ifndef BUG_NO_JOURNAL
  MINE.journal = MINE.journal | BIT(n);
#endif
  seen[n] = slot[n];
  SWAP(slot[n], old, proposed)
}
inline repair(n) { SWAP(slot[n], seen[n], proposed) }
inline write_mark(n) { MINE.mark = MINE.mark | BIT(n) }

inline mend_slot(n) {
  if
#ifndef BUG_MEND_TAKES_ALL_BACK
  :: finishing -> SWAP(slot[n], (proposed & TENTATIVE -> proposed : old), MINE.word)
#else
  :: finishing -> SWAP(slot[n], MINE.word, old)
#endif
  :: else -> SWAP(slot[n], proposed, old)
  fi
}

proctype client(byte me) {
  byte seen[4], pending, marks, old, proposed, attempt, i, j, count;
  mtype verdict;
  bool finishing, gave_up = true;

look_up:
  if
  :: d_step {
       !(slot[PRIMARY] & TENTATIVE) ->
       assert(attempt < ATTEMPTS);
       old = slot[PRIMARY];
       gave_up = false;
       MINE.replaces = old;
       MINE.word = FIRST_WORD + 1 + me * ATTEMPTS + attempt;
       MINE.entry = 0;
       MINE.journal = 0;
       value_of[MINE.word] = value_of[old] + ONE(me);
       attempt++
     }
  MAY_PAUSE
  fi;
begin:
  atomic { proposed = MINE.word | (replicas > 1 -> 0 : TENTATIVE); pending = VOTERS }
  do
  ANY_VERB(propose)
  :: d_step { pending == 0 -> MINE.entry = ALL; judge() } break
  :: atomic {
       faults > 0 -> faults--; dead = dead | BIT(me);
       if :: skip :: MINE.entry = MINE.entry | BIT(0) :: MINE.entry = ALL fi;
       goto done
     }
  od;
  if
  :: d_step { verdict == rule3 -> verdict = (slot[PRIMARY] == old -> rule3 : lost) }
  :: else
  fi;
  STEP;

  if
  :: d_step { verdict == lost -> forget_votes(); gave_up = true }
#ifdef BUG_LOSER_FORGETS_ITS_WORD
     proposed = 0;
#endif
     if
     :: d_step { slot[PRIMARY] != old -> proposed = 0 } goto look_up
     MAY_PAUSE
     MAY_DIE
     fi
  :: d_step { verdict != lost -> pending = count }
  fi;
  RUN(repair);
  atomic { forget_votes(); verdict = lost }
  STEP;

#ifdef BUG_MARK_ON_ONE_REPLICA
  atomic { finishing = true; pending = BIT(0) }
#else
  atomic { finishing = true; pending = ALL }
#endif
  RUN(write_mark);
  STEP;
  if
  :: d_step {
       SWAP(slot[PRIMARY], (replicas > 1 -> old : proposed), MINE.word);
       promised = promised | BIT(me)
     }
  MAY_DIE
  fi;
  if :: goto done MAY_PAUSE MAY_DIE fi;

paused:
  atomic {
    forget_votes();
    verdict = lost;
    parked = parked | BIT(me)
  }
  do
  :: d_step {
       phase == mend && !(mended & BIT(me)) ->
       pending = ALL;
       marks = (finishing -> ALL & ~MINE.mark : 0)
     }
     do
     ANY_VERB(mend_slot)
     :: d_step { marks != 0 -> MINE.mark = MINE.mark | (marks & -marks);
                 marks = marks & (marks - 1) }
     :: d_step { pending == 0 && marks == 0 -> mended = mended | BIT(me) } break
     MAY_DIE
     od
  :: !(parked & BIT(me)) -> break
  od;
  if
  :: d_step { finishing -> promised = promised | BIT(me) }
  :: d_step { gave_up -> proposed = 0 } goto look_up
  :: else -> goto begin
  fi;

done:
  atomic {
    forget_votes();
    pending = 0; marks = 0; old = 0; proposed = 0; attempt = 0;
    verdict = lost; finishing = false; gave_up = false;
    gone = gone | BIT(me)
  }
}

#define WITHOUT(set, n) ((set) & (BIT(n) - 1) | ((set) >> 1) & ~(BIT(n) - 1))
inline drop(n) {
  replicas--;
  for (i : n .. replicas - 1) { slot[i] = slot[i + 1] }
  slot[replicas] = 0;
  for (i : 0 .. CLIENTS - 1) {
    log[i].entry = WITHOUT(log[i].entry, n);
    log[i].mark = WITHOUT(log[i].mark, n);
    log[i].journal = WITHOUT(log[i].journal, n)
  }
  i = 0
}

/* DeadSeat::read_marks and IndexRepair::settled_word. Slots that no log or journal names are not
   visited. */
inline choose_settled_word(log_primary) {
  settled = slot[replicas - 1];
  visited = false;
  for (i : 0 .. CLIENTS - 1) {
    if
    :: dead & BIT(i) && (log[i].entry & BIT(log_primary) || log[i].journal != 0) ->
       visited = true;
       if
       :: (slot[replicas - 1] & ~TENTATIVE) == log[i].word ->
          settled = (MARKED(i) -> log[i].word : log[i].replaces)
       :: else
       fi
    :: else
    fi
  }
  for (i : 0 .. CLIENTS - 1) {
    if
    :: dead & BIT(i) && MARKED(i) -> log[i].mark = ALL; SWAP(settled, log[i].replaces, log[i].word)
    :: else
    fi
  }
  pending = (visited -> ALL : 0);
  visited = false;
  i = 0
}
inline store(n) { slot[n] = settled }

inline check() {
  for (i : 0 .. replicas - 1) { assert(slot[i] == slot[PRIMARY] && !(slot[i] & TENTATIVE)) }
  for (i : 0 .. CLIENTS - 1) {
    count = INCREMENTS(value_of[slot[PRIMARY]], i);
    assert(count <= 1 && (count == 1 || !(promised & BIT(i))));
    promised = promised | count << i
  }
  i = 0;
  count = 0
}

#define MAY_START_AGAIN :: atomic { faults > 0 -> faults--; pending = 0; settled = 0; goto quiet }

/* The master, and the worker that recovers for it. */
init {
  byte pending, settled, i, count, known_dead;
  bool visited;

  atomic {
    for (i : 0 .. R - 1) { slot[i] = FIRST_WORD }
    for (i : 0 .. CLIENTS - 1) { run client(i) }
    i = 0
  }
serving:
  if
  :: d_step { gone == EVERYONE && dead == 0 -> check() } goto end
  :: (phase == pause || dead != 0) && (parked | gone) == EVERYONE
  fi;
quiet:
  atomic {
    if
    :: skip
    :: d_step { replicas > 1 -> drop(0) }
    :: d_step { replicas > 1 -> drop(1) }
    :: d_step { replicas > 2 -> drop(2) }
    fi;
    known_dead = dead;
    mended = 0;
    phase = mend
  }
  atomic { (mended | gone) == EVERYONE -> phase = pause }
  if
  :: atomic { dead != known_dead -> goto quiet }
  :: d_step { dead == known_dead -> choose_settled_word(0) }
  :: d_step { dead == known_dead -> choose_settled_word(replicas - 1) }
  fi;
  do ANY_VERB(store) :: pending == 0 -> break MAY_START_AGAIN od;
  atomic {
    check();
    settled = 0; known_dead = 0; dead = 0; parked = 0; mended = 0;
    phase = running
  }
  goto serving;
end:
  skip
}
