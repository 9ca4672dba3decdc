package quorum

import (
	"maps"
	"slices"
	"sync"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/sys/wake"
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

// unknownTopic is a topic that this member has no Machine for. It is kept whole,
// because this member may become leader and have to pass it on.
type unknownTopic struct {
	hasState bool
	state    []byte
	updates  []update
}

// waiter follows one of this member's own proposals.
type waiter struct {
	applied bool
	result  []byte
	// skipped is set once a snapshot has replaced entries, perhaps this one, so
	// that not having seen it applied proves nothing.
	skipped bool
}

// machines feeds entries to the Machines. It outlives each running raft, so
// that no Machine sees an entry twice within one process.
type machines struct {
	byTopic  map[Topic]Machine
	advanced wake.Broadcast

	mu      sync.Mutex // never held while a Machine is called
	group   identity
	applied position
	unknown map[Topic]unknownTopic
	waiters map[proposalID]*waiter
}

func newMachines(byTopic map[Topic]Machine) *machines {
	return &machines{byTopic: maps.Clone(byTopic), unknown: make(map[Topic]unknownTopic), waiters: make(map[proposalID]*waiter)}
}

// follow starts over if group is not the one whose entries were applied so far.
func (m *machines) follow(group identity) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if group != m.group {
		m.group, m.applied, m.unknown = group, position{}, make(map[Topic]unknownTopic)
	}
}

func (m *machines) progress() (identity, position) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.group, m.applied
}

// apply takes the next committed entry. counted is false if it held no proposal
// that counts, or was applied before.
func (m *machines) apply(at position, data []byte) (result []byte, counted bool) {
	group, applied := m.progress()
	if at.Index <= applied.Index {
		return nil, false
	}
	p, counted := decodeEntry(at, data)
	if counted {
		result = m.deliver(p.Topic, group.update(at.Index, p))
	}
	defer m.advanced.Raise()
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
	f := m.unknown[topic]
	f.updates = append(f.updates, u)
	m.unknown[topic] = f
	return nil
}

func (m *machines) unknownTopics() []Topic {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.unknown))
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

// outcomeOf returns what is known of an expected proposal, and as of which entry.
func (m *machines) outcomeOf(id proposalID) (waiter, identity, position) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return *m.waiters[id], m.group, m.applied
}
