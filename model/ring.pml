/*
 * The ring lock protocol of locks/ring, for one name on four nodes, with two clients that each ask once.
 * docs/internals/locks.md says what it leaves out. test/long/ring-model.test.ts runs it.
 *
 * Each of these must make the search fail:
 *   PAPER_ORDER     owner and sub each queue requests in the order in which they come
 *   PAPER_TIMEOUT   managers that do not answer are taken for dead, and their successors serve at once
 *   NO_VIEW_LEASE   names are quarantined, but a manager that is cut off serves for ever
 *   OWNER_ALONE     a planted bug: a client holds the lock on the owner's word
 */

#define NODES 4
#define OWNER 0
#define SUB 1
#define ALL 15
#define IN(set, n) (((set) >> (n)) & 1)
/* Each view's tickets and tokens start at a multiple of this. */
#define GAP 24

/* In one run: how often managers (one, or both together) or a client fail, and how often the managers come back. */
#ifndef FAULTS
#define FAULTS 1
#endif
#ifndef RETURNS
#define RETURNS 1
#endif

/* A variant is there to show two holders or a deadlock, so it must not stop at a lesser fault on the way. */
#if defined(PAPER_ORDER) || defined(PAPER_TIMEOUT) || defined(NO_VIEW_LEASE) || defined(OWNER_ALONE)
#define alsoAssert(claim) skip
#else
#define alsoAssert(claim) assert(claim)
#endif

mtype = { request, release, accept, wait, waiting, held, gone };

typedef Entry { byte ticket; byte token; bit seated; bit inherited };
typedef Node { byte epoch; byte highest; bit owns; bit blocked; Entry entry[2] };
/* `fresh`: it answers a request that is recent enough to start a lease. */
typedef Message { mtype kind; byte ticket; byte token; bit fresh };
/* A connection holds one message each way. A second one takes its place, so the first is lost. */
typedef Line { byte node; bit accepted; Message up; Message down };
typedef Client { mtype state = waiting; byte epoch; byte ticket; byte token; Line to[2] };

/* A node whose epoch is 0 has no queue for the name. */
Node node[NODES];
Client client[2];

/* The log. The name's owner and sub are the first two members of the view. */
byte epoch;
byte manager[2];
byte present = ALL;
bit presenceChanged;
byte proposed = ALL;
bit quarantined;

byte lastToken;
byte faults, returns;

hidden byte i, j, k, at, first, other, lost;
hidden Entry merged[2];

#define mine node[at].entry[c]
#define line client[c].to[role]
#define serves(n) (node[n].epoch != 0 && !node[n].blocked)

inline put(message, what, itsTicket, itsToken, isFresh) {
  message.kind = what; message.ticket = itsTicket; message.token = itsToken; message.fresh = isFresh
}

inline erase(it) { it.ticket = 0; it.token = 0; it.seated = 0; it.inherited = 0 }

inline wipe(n) {
  node[n].epoch = 0; node[n].highest = 0; node[n].owns = 0; node[n].blocked = 0;
  erase(node[n].entry[0]); erase(node[n].entry[1])
}

/* ---- Managers: queues.ts. `at` is the node. ---- */

inline issue(number) {
  node[at].highest++;
  assert(node[at].highest < (node[at].epoch + 1) * GAP);
  number = node[at].highest
}

/* A client ignores what is said in a view other than its own. */
inline reply(whom, isFresh) {
  if
  :: client[whom].state != gone && client[whom].epoch == node[at].epoch ->
     put(client[whom].to[1 - node[at].owns].down, (node[at].entry[whom].seated -> accept : wait),
         node[at].entry[whom].ticket, node[at].entry[whom].token, isFresh)
  :: else
  fi
}

#ifdef PAPER_ORDER
#define orders true
#else
#define orders node[at].owns
#endif
#define inLine(x) (node[at].entry[x].ticket != 0 && (orders || node[at].entry[x].token != 0))

inline serve() {
  if
  :: !node[at].entry[0].seated && !node[at].entry[1].seated && (inLine(0) || inLine(1)) ->
     first = (inLine(0) && (!inLine(1) || node[at].entry[0].ticket < node[at].entry[1].ticket) -> 0 : 1);
     if :: orders -> issue(node[at].entry[first].token) :: else fi;
     node[at].entry[first].seated = 1;
     reply(first, 0)
  :: else
  fi
}

inline onRequest(c, role) {
  if
  :: orders ->
     if :: mine.ticket == 0 -> issue(mine.ticket) :: else fi;
     if :: mine.inherited && line.up.token == 0 -> issue(mine.token) :: else fi;
     mine.inherited = 0;
     serve(); reply(c, 1)
  :: !orders && line.up.ticket != 0 ->
     if :: mine.ticket != line.up.ticket || line.up.token == 0 -> erase(mine) :: else fi;
     mine.ticket = line.up.ticket; mine.token = line.up.token;
     serve(); reply(c, 1)
  :: else
  fi
}

inline atManager(c, role) {
  at = line.node;
  if
  :: serves(at) && node[at].epoch == client[c].epoch && !(quarantined && node[at].epoch == epoch) ->
     if
     :: line.up.kind == release -> erase(mine); serve()
     :: else -> onRequest(c, role)
     fi
  :: else /* block, or no answer */
  fi;
  put(line.up, 0, 0, 0, 0)
}

/* A lease runs out at a manager only after it has run out at the client. */
#define mayExpire(n, c) (serves(n) && node[n].entry[c].ticket != 0 && client[c].state == gone)

inline expire(n, c) { at = n; erase(mine); serve() }

/* ---- Clients: requester.ts ---- */

inline refresh(c) {
  put(client[c].to[OWNER].up, request, client[c].ticket, client[c].token, 0);
  put(client[c].to[SUB].up, request, client[c].ticket, client[c].token, 0)
}

inline forgetAccepts(c) { client[c].to[OWNER].accepted = 0; client[c].to[SUB].accepted = 0 }

inline forgetReplies(c) {
  forgetAccepts(c);
  put(client[c].to[OWNER].down, 0, 0, 0, 0); put(client[c].to[SUB].down, 0, 0, 0, 0)
}

/* What it has heard so far, and what is on its way, is too old to start a lease. */
inline age(c, role) { line.accepted = 0; line.down.fresh = 0 }

inline learnView(c) {
  client[c].epoch = epoch;
  client[c].to[OWNER].node = manager[OWNER]; client[c].to[SUB].node = manager[SUB];
  if :: client[c].state == waiting -> client[c].token = 0 :: else fi;
  forgetReplies(c);
  refresh(c)
}

#ifdef OWNER_ALONE
#define confirmed(c) client[c].to[OWNER].accepted
#else
#define confirmed(c) (client[c].to[OWNER].accepted && client[c].to[SUB].accepted)
#endif
#define isNews(c, role) (client[c].to[role].down.ticket != client[c].ticket || client[c].to[role].down.token != client[c].token)
#ifdef PAPER_ORDER
#define agrees(c, role) true
#else
#define agrees(c, role) !isNews(c, role)
#endif

inline atClient(c, role) {
  if
  :: client[c].state == held ->
     /* A holder keeps its lock through every change of view. */
     alsoAssert(line.down.kind == accept && agrees(c, role))
  :: client[c].state == waiting && role == OWNER && isNews(c, role) ->
     client[c].ticket = line.down.ticket; client[c].token = line.down.token;
     forgetAccepts(c);
     line.accepted = line.down.token != 0 && line.down.fresh;
     refresh(c)
  :: else ->
     if
     :: line.down.kind == accept && agrees(c, role) ->
        if :: line.down.fresh -> line.accepted = 1 :: else -> refresh(c) fi
     :: else
     fi
  fi;
  put(line.down, 0, 0, 0, 0);
  if
  :: client[c].state == waiting && confirmed(c) ->
     assert(client[1 - c].state != held);
     alsoAssert(client[c].token > lastToken);
     lastToken = client[c].token;
     client[c].state = held;
     forgetAccepts(c)
  :: else
  fi
}

/* What it has sent may still arrive. */
inline vanish(c) { client[c].state = gone; client[c].ticket = 0; client[c].token = 0; forgetReplies(c) }

inline letGo(c) {
  vanish(c);
  put(client[c].to[OWNER].up, release, 0, 0, 0); put(client[c].to[SUB].up, release, 0, 0, 0)
}

/* ---- Changes of view: views.ts, manager.ts, handover.ts ---- */

/* It has a queue of the settled view, and will pass it on. */
#define passes(n) (IN(proposed, n) && node[n].epoch != 0 && node[n].epoch == epoch)
#define mustBlock(n) (passes(n) && !node[n].blocked)
#define allReady (proposed != 0 && !mustBlock(manager[OWNER]) && !mustBlock(manager[SUB]))

/* Of two entries of one client the later ticket counts, and only a seated one has a token. */
inline inherit(from, into) {
  if :: from.ticket > into.ticket -> erase(into); into.ticket = from.ticket :: else fi;
  if
  :: from.seated && from.ticket == into.ticket ->
     into.seated = 1; into.token = (from.token > into.token -> from.token : into.token)
  :: else
  fi
}

inline settle() {
  erase(merged[0]); erase(merged[1]);
  lost = 0;
  for (i : OWNER .. SUB) {
    at = manager[i];
    if
    :: passes(at) -> inherit(node[at].entry[0], merged[0]); inherit(node[at].entry[1], merged[1])
    :: else -> lost++
    fi
  }
  if
  :: merged[0].seated && merged[1].seated -> other = (merged[0].ticket < merged[1].ticket -> 0 : 1); erase(merged[other])
  :: else
  fi;
#ifndef PAPER_TIMEOUT
  quarantined = quarantined || (lost == 2 && epoch != 0);
#endif
  epoch++;
  /* A node that is left out has not heard of this, and serves on in its old view. */
  k = 0;
  for (i : 0 .. NODES - 1) {
    if :: IN(proposed, i) -> wipe(i) :: else fi;
    if
    :: IN(proposed, i) && k < 2 ->
       manager[k] = i;
       node[i].epoch = epoch; node[i].highest = epoch * GAP; node[i].owns = k == OWNER;
       for (j : 0 .. 1) {
         node[i].entry[j].ticket = merged[j].ticket; node[i].entry[j].token = merged[j].token;
         node[i].entry[j].seated = merged[j].seated; node[i].entry[j].inherited = merged[j].seated && k == OWNER
       }
       k++
    :: else
    fi
  }
  proposed = 0
}

/* It outlasts the view leases of those that were left out, and then the lease of their last holder. */
#define mayLiftQuarantine (quarantined && client[0].state != held && client[1].state != held)

inline liftQuarantine() {
#ifndef NO_VIEW_LEASE
  for (i : 0 .. NODES - 1) { if :: node[i].epoch != epoch -> wipe(i) :: else fi }
#endif
  age(0, OWNER); age(0, SUB); age(1, OWNER); age(1, SUB);
  quarantined = 0
}

#define stepsOfLine(c, role) \
  :: d_step { client[c].to[role].up.kind != 0 -> atManager(c, role) } \
  :: d_step { client[c].to[role].down.kind != 0 -> atClient(c, role) }

#define stepsOfClient(c) \
  :: d_step { client[c].state != gone && client[c].epoch != epoch -> learnView(c) } \
  :: d_step { client[c].state == held -> letGo(c) } \
  :: d_step { mayExpire(manager[OWNER], c) -> expire(manager[OWNER], c) } \
  :: d_step { mayExpire(manager[SUB], c) -> expire(manager[SUB], c) }

/* One process takes every step of every party, in any order. So `else` means that nothing is left to happen. */
active proctype protocol() {
  do
  stepsOfLine(0, OWNER)
  stepsOfLine(0, SUB)
  stepsOfLine(1, OWNER)
  stepsOfLine(1, SUB)
  stepsOfClient(0)
  stepsOfClient(1)
  :: d_step { presenceChanged -> proposed = present; presenceChanged = 0 }
  :: d_step { mustBlock(manager[OWNER]) -> node[manager[OWNER]].blocked = 1 }
  :: d_step { mustBlock(manager[SUB]) -> node[manager[SUB]].blocked = 1 }
  :: d_step { allReady -> settle() }
  :: d_step { mayLiftQuarantine -> liftQuarantine() }
  :: else -> d_step {
       if :: client[0].state == waiting -> refresh(0) :: else fi;
       if :: client[1].state == waiting -> refresh(1) :: else fi
     }
  od
}

/* ---- Faults, each at any point ---- */

#define FIRST (1 << manager[OWNER])
#define SECOND (1 << manager[SUB])
#define mayFail(set) (epoch != 0 && faults < FAULTS && (present & (set)) == (set) && leavesTwo(present & ~(set)))
#define leavesTwo(set) (((set) & ((set) - 1)) != 0)
#define clientMayFail (faults < FAULTS)

inline suspect(set) { faults++; present = present & ~(set); presenceChanged = 1 }

/* A change that waits for it never ends, and is replaced by the next. */
inline crash(set) {
  lost = set;
  suspect(lost);
  for (i : 0 .. NODES - 1) { if :: IN(lost, i) -> wipe(i) :: else fi }
  if :: proposed & lost -> proposed = 0 :: else fi
}

/* It is silent for so long that one manager forgets it. A holder would have given up by then, as if it had died. */
#define stall(c, role) \
  :: d_step { clientMayFail && client[c].state == waiting && serves(manager[role]) && node[manager[role]].entry[c].ticket != 0 -> \
       faults++; age(c, OWNER); age(c, SUB); expire(manager[role], c) }

active proctype nemesis() {
end:
  do
  :: d_step { mayFail(FIRST | SECOND) -> suspect(FIRST | SECOND) }
  :: d_step { mayFail(FIRST) -> crash(FIRST) }
  :: d_step { mayFail(SECOND) -> crash(SECOND) }
  :: d_step { mayFail(FIRST | SECOND) -> crash(FIRST | SECOND) }
  :: d_step { mayFail(FIRST) -> suspect(FIRST) }
  :: d_step { mayFail(SECOND) -> suspect(SECOND) }
  :: d_step { returns < RETURNS && present != ALL -> returns++; present = ALL; presenceChanged = 1 }
  :: d_step { clientMayFail && client[0].state != gone -> faults++; vanish(0) }
  :: d_step { clientMayFail && client[1].state != gone -> faults++; vanish(1) }
  stall(0, OWNER)
  stall(0, SUB)
  stall(1, OWNER)
  stall(1, SUB)
  od
}

/* A client is gone only once it has died, or has held the lock. So this says that every live request is granted. */
ltl granted { <> (client[0].state == gone && client[1].state == gone) }
