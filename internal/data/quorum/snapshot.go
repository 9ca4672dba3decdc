package quorum

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
)

const (
	snapshotFormat = 1
	// chunkSize is how much of a Machine's state is in memory at a time.
	chunkSize = 256 << 10
)

// A snapshot is a snapshotHead and then snapshotParts, each in one frame.
type snapshotHead struct {
	Format  int      `cbor:"1,keyasint"`
	Applied position `cbor:"2,keyasint"`
}

// partKind says what a snapshotPart holds.
type partKind uint8

const (
	partChunk     partKind = iota + 1 // a piece of a topic's state, with more to come
	partLastChunk                     // the rest of that state
	partUpdate                        // an update to apply on top of the state
	partEnd
)

type snapshotPart struct {
	Kind   partKind `cbor:"1,keyasint"`
	Topic  Topic    `cbor:"2,keyasint,omitempty"`
	Chunk  []byte   `cbor:"3,keyasint,omitempty"`
	Update update   `cbor:"4,keyasint,omitempty"`
}

// capture is the state of all topics at one entry, not yet written.
type capture struct {
	applied position
	states  map[Topic]io.WriterTo
	updates map[Topic][]update
}

// capture must not run at the same time as apply or restore.
func (m *machines) capture() (*capture, error) {
	c := &capture{states: make(map[Topic]io.WriterTo), updates: make(map[Topic][]update)}
	for topic, machine := range m.byTopic {
		state, err := machine.Snapshot()
		if err != nil {
			c.Release()
			return nil, fmt.Errorf("cannot take a snapshot of %s: %w", topic, err)
		}
		c.states[topic] = state
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c.applied = m.applied
	for topic, f := range m.unknown {
		if f.hasState {
			c.states[topic] = bytes.NewReader(f.state)
		}
		c.updates[topic] = slices.Clip(f.updates)
	}
	return c, nil
}

// Release closes the states that ask for it.
func (c *capture) Release() {
	for _, state := range c.states {
		if closer, ok := state.(io.Closer); ok {
			discard(closer)
		}
	}
}

func (c *capture) write(w io.Writer) error {
	if err := writeFrame(w, snapshotHead{snapshotFormat, c.applied}); err != nil {
		return err
	}
	for _, topic := range slices.Sorted(maps.Keys(c.states)) {
		chunks := bufio.NewWriterSize(chunkWriter{w, topic}, chunkSize)
		if _, err := c.states[topic].WriteTo(chunks); err != nil {
			return fmt.Errorf("cannot write a snapshot of %s: %w", topic, err)
		}
		if err := chunks.Flush(); err != nil {
			return err
		}
		if err := writeFrame(w, snapshotPart{Kind: partLastChunk, Topic: topic}); err != nil {
			return err
		}
	}
	for _, topic := range slices.Sorted(maps.Keys(c.updates)) {
		for _, u := range c.updates[topic] {
			if err := writeFrame(w, snapshotPart{Kind: partUpdate, Topic: topic, Update: u}); err != nil {
				return err
			}
		}
	}
	return writeFrame(w, snapshotPart{Kind: partEnd})
}

// restore replaces the state by a snapshot's, unless it is further on already.
// A topic that the snapshot does not mention has had no entries, and is left.
func (m *machines) restore(r io.Reader) error {
	head, err := readFrame[snapshotHead](r)
	if err != nil {
		return err
	}
	if head.Format > snapshotFormat {
		return fmt.Errorf("the snapshot was %w (format %d, this one reads %d); upgrade this member", errNewer, head.Format, snapshotFormat)
	}
	group, applied := m.progress()
	if head.Applied.Index <= applied.Index {
		return nil
	}
	// Until the last part is in, the Machines are at no entry in particular.
	m.mu.Lock()
	m.applied, m.unknown = position{}, make(map[Topic]unknownTopic)
	for _, w := range m.waiters {
		w.skipped = true
	}
	m.mu.Unlock()
	if err := m.restoreParts(r, group.update(applied.Index, proposal{}).Index, applied.Index > 0); err != nil {
		return err
	}
	m.mu.Lock()
	m.applied = head.Applied
	m.mu.Unlock()
	m.advanced.Raise()
	return nil
}

// restoreParts reads up to partEnd. A sender without a Machine for a topic may
// send only updates and no state. If this member was underWay, its Machine has
// the updates up to the index seen already, and must not get them twice.
func (m *machines) restoreParts(r io.Reader, seen uint64, underWay bool) error {
	replaced := make(map[Topic]bool)
	for {
		part, err := readFrame[snapshotPart](r)
		if err != nil {
			return fmt.Errorf("the snapshot is cut short: %w", err)
		}
		switch part.Kind {
		case partEnd:
			return nil
		case partUpdate:
			if !underWay || part.Update.Index > seen || replaced[part.Topic] || m.byTopic[part.Topic] == nil {
				m.deliver(part.Topic, part.Update)
			}
		case partChunk, partLastChunk:
			replaced[part.Topic] = true
			if err := m.restoreTopic(part.Topic, &chunkReader{r, part}); err != nil {
				return fmt.Errorf("cannot restore %s from a snapshot: %w", part.Topic, err)
			}
		}
	}
}

func (m *machines) restoreTopic(topic Topic, state io.Reader) error {
	if machine := m.byTopic[topic]; machine != nil {
		if err := machine.Restore(state); err != nil {
			return err
		}
		_, err := io.Copy(io.Discard, state)
		return err
	}
	whole, err := io.ReadAll(state)
	if topic == retired {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unknown[topic] = unknownTopic{hasState: true, state: whole}
	return err
}

// chunkWriter cuts one topic's state into parts.
type chunkWriter struct {
	w     io.Writer
	topic Topic
}

func (c chunkWriter) Write(p []byte) (n int, err error) {
	for chunk := range slices.Chunk(p, chunkSize) {
		if err := writeFrame(c.w, snapshotPart{Kind: partChunk, Topic: c.topic, Chunk: chunk}); err != nil {
			return n, err
		}
		n += len(chunk)
	}
	return n, nil
}

// chunkReader joins one topic's parts again, and ends with the last of them.
type chunkReader struct {
	r    io.Reader
	part snapshotPart
}

func (c *chunkReader) Read(p []byte) (int, error) {
	for len(c.part.Chunk) == 0 {
		if c.part.Kind == partLastChunk {
			return 0, io.EOF
		}
		next, err := readFrame[snapshotPart](c.r)
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return 0, err
		}
		c.part = next
	}
	n := copy(p, c.part.Chunk)
	c.part.Chunk = c.part.Chunk[n:]
	return n, nil
}
