package quorum

import (
	"maps"
	"slices"
	"sync"

	"github.com/fxamacker/cbor/v2"
)

// generationShift puts the generation above the raft index in the index that a
// Machine sees. It leaves room for a thousand entries a second for 34 years.
const generationShift = 40

// proposalID is random, and the same on every attempt to get one proposal in.
type proposalID [16]byte

// proposal is the content of a log entry. An entry without content marks the
// start of a leader's term.
type proposal struct {
	ID proposalID `cbor:"1,keyasint"`
	// Term is the only term in which the entry counts. A proposer that has
	// seen a later term go by without its entry can safely propose it again.
	Term    uint64 `cbor:"2,keyasint"`
	Topic   Topic  `cbor:"3,keyasint"`
	Payload []byte `cbor:"4,keyasint,omitempty"`
}

// update is a committed proposal, as a Machine gets it.
type update struct {
	Index   uint64 `cbor:"1,keyasint"`
	Payload []byte `cbor:"2,keyasint,omitempty"`
}

// decodeEntry returns the proposal in an entry, if it has one that counts.
func decodeEntry(at position, data []byte) (p proposal, ok bool) {
	if len(data) == 0 || cbor.Unmarshal(data, &p) != nil {
		return p, false
	}
	return p, p.Term == at.Term
}

func (i identity) update(index uint64, p proposal) update {
	return update{Index: i.Generation<<generationShift | index, Payload: p.Payload}
}

// foreign is a topic that this member has no Machine for. It is kept whole,
// because this member may become leader and have to pass it on.
type foreign struct {
	hasState bool
	state    []byte
	updates  []update
}

// waiter follows one of this member's own proposals.
type waiter struct {
	applied bool
	result  []byte
	// blind is set once a snapshot has skipped entries, its own perhaps.
	blind bool
}

// machines feeds entries to the Machines. It outlives each running raft, so
// that no Machine sees an entry twice within one process.
type machines struct {
	byTopic  map[Topic]Machine
	advanced signal

	mu      sync.Mutex // never held while a Machine is called
	group   identity
	applied position
	foreign map[Topic]foreign
	waiters map[proposalID]*waiter
}

func newMachines(byTopic map[Topic]Machine) *machines {
	return &machines{byTopic: maps.Clone(byTopic), foreign: make(map[Topic]foreign), waiters: make(map[proposalID]*waiter)}
}

// follow starts over if group is not the one whose entries were applied so far.
func (m *machines) follow(group identity) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if group != m.group {
		m.group, m.applied, m.foreign = group, position{}, make(map[Topic]foreign)
	}
}

func (m *machines) progress() (identity, position) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.group, m.applied
}

// apply takes the next committed entry, and reports whether a Machine's result
// stands behind it.
func (m *machines) apply(at position, data []byte) (result []byte, counted bool) {
	group, applied := m.progress()
	if at.Index <= applied.Index {
		return nil, false
	}
	p, counted := decodeEntry(at, data)
	if counted {
		result = m.deliver(p.Topic, group.update(at.Index, p))
	}
	defer m.advanced.raise()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.applied = position{max(at.Term, applied.Term), at.Index}
	if w := m.waiters[p.ID]; counted && w != nil {
		w.applied, w.result = true, result
	}
	return result, counted
}

func (m *machines) deliver(topic Topic, u update) []byte {
	if machine := m.byTopic[topic]; machine != nil {
		return machine.Apply(u.Index, u.Payload)
	}
	if topic == retired {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	f := m.foreign[topic]
	f.updates = append(f.updates, u)
	m.foreign[topic] = f
	return nil
}

func (m *machines) foreignTopics() []Topic {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.foreign))
}

// expect starts following a proposal, until the returned function is called.
func (m *machines) expect(id proposalID) (forget func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waiters[id] = &waiter{}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.waiters, id)
	}
}

// fate returns what is known of an expected proposal, and as of which entry.
func (m *machines) fate(id proposalID) (waiter, identity, position) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return *m.waiters[id], m.group, m.applied
}
