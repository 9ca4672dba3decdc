package replica

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/frame"
)

const (
	// maxMessageBytes has room for one value and what goes with it.
	maxMessageBytes = documents.MaxValueBytes + maxRequestBytes
	// maxRequestBytes is all that a managed node, which sends no values, may make us allocate.
	maxRequestBytes = 64 << 10
	// stallTimeout ends an exchange in which no byte moves. It must outlast the sync of a whole
	// snapshot on slow flash.
	stallTimeout = 20 * time.Second
)

// Outcome is the typed answer to a write or a reconcile.
type Outcome uint8

// The outcomes. Their numbers are on the wire.
const (
	Applied    Outcome = 1 // the receiver has it on disk now
	NoOp       Outcome = 2 // it had it already
	Stale      Outcome = 3 // the sender's epoch or data is older than the receiver's
	RetryLater Outcome = 4 // the receiver cannot say yet
	Rebase     Outcome = 5 // it does not follow from what the receiver has; reconcile first
	Fatal      Outcome = 6 // repeating will not help until something is mended
)

type messageKind uint8

const (
	kindWrite    messageKind = 1 // Claim, Change; gets kindAnswer
	kindOffer    messageKind = 2 // Claim; the receiver pulls over this connection, then sends kindAnswer
	kindPull     messageKind = 3 // Position, Whole; gets kindHead or kindTransfer
	kindHead     messageKind = 4 // Claim, History: the source has nothing that continues Position
	kindTransfer messageKind = 5 // Claim; an export follows
	kindMend     messageKind = 6 // Keys; gets kindValues
	kindValues   messageKind = 7 // Values, for the first Count keys
	kindAnswer   messageKind = 8 // Outcome, Reason, Position, Epoch
)

// message is every message of the protocol. Format keeps its key in all versions.
type message struct {
	Format   uint64             `cbor:"1,keyasint"`
	Kind     messageKind        `cbor:"2,keyasint"`
	Claim    uint64             `cbor:"3,keyasint,omitempty"`
	Change   *documents.Change  `cbor:"4,keyasint,omitempty"`
	Position documents.Position `cbor:"5,keyasint,omitzero"`
	Whole    bool               `cbor:"6,keyasint,omitempty"`
	History  documents.History  `cbor:"7,keyasint,omitzero"`
	Keys     []string           `cbor:"8,keyasint,omitempty"`
	Values   []documents.Edit   `cbor:"9,keyasint,omitempty"`
	Count    int                `cbor:"10,keyasint,omitempty"`
	Outcome  Outcome            `cbor:"11,keyasint,omitempty"`
	Reason   string             `cbor:"12,keyasint,omitempty"`
	Epoch    uint64             `cbor:"13,keyasint,omitempty"`
}

func fatal(err error) message {
	return message{Kind: kindAnswer, Outcome: Fatal, Reason: err.Error()}
}

// errFatal wraps the reason of a Fatal answer.
var errFatal = errors.New("it refuses")

// deadlineConn gives each read and write on a connection its own deadline.
type deadlineConn struct {
	net.Conn
	// idle lifts the limit for the next read.
	idle bool
}

func (p *deadlineConn) Read(b []byte) (int, error) {
	deadline := time.Now().Add(stallTimeout)
	if p.idle {
		deadline, p.idle = time.Time{}, false
	}
	// This fails only on a closed connection, and then the read says so better.
	_ = p.SetReadDeadline(deadline)
	return p.Conn.Read(b)
}

func (p *deadlineConn) Write(b []byte) (int, error) {
	_ = p.SetWriteDeadline(time.Now().Add(stallTimeout)) // as in Read
	return p.Conn.Write(b)
}

// channel is a connection that speaks the protocol, one exchange at a time.
type channel struct {
	conn  *deadlineConn
	in    *bufio.Reader
	limit uint32
}

func newChannel(conn net.Conn, limit uint32) *channel {
	p := &deadlineConn{Conn: conn}
	return &channel{p, bufio.NewReader(p), limit}
}

func (c *channel) send(m message) error {
	m.Format = documents.Format
	body, err := cbor.Marshal(m)
	if err != nil {
		return err
	}
	_, err = frame.Write(c.conn, body)
	return err
}

// receive turns a Fatal answer into an error.
func (c *channel) receive() (m message, err error) {
	body, err := frame.Read(c.in, c.limit)
	if err != nil {
		return m, err
	}
	// Decoding goes on past fields of the wrong type, so another format still shows its number.
	err = cbor.Unmarshal(body, &m)
	switch {
	case m.Format != documents.Format && (err == nil || m.Format != 0):
		return m, formatError(m.Format)
	case err != nil:
		return m, fmt.Errorf("malformed message: %w", err)
	case m.Outcome == Fatal:
		return m, fmt.Errorf("%w: %s", errFatal, m.Reason)
	}
	return m, nil
}

func (c *channel) ask(m message) (message, error) {
	if err := c.send(m); err != nil {
		return message{}, err
	}
	return c.receive()
}

func formatError(theirs uint64) error {
	return fmt.Errorf("%w: it has format %d and this release has format %d; sync is paused until both run the same release",
		documents.ErrFormat, theirs, documents.Format)
}

func unexpected(m message) error { return fmt.Errorf("unexpected message of kind %d", m.Kind) }
