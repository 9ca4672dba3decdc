package stream

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/regent/regent/internal/cluster/keys"
)

const (
	// silenceLimit ends a connection whose data or keep-alive probes go
	// unacknowledged. It leaves room for three retransmissions on a LAN.
	silenceLimit = 1500 * time.Millisecond
	// handshakeLimit is generous because a loaded box is slow, not absent.
	handshakeLimit = 5 * time.Second
	// proceed is the byte that each side sends after TLS. The listener's says
	// that it accepts the dialer, which TLS 1.3 does not tell. The dialer's
	// says that this path won the race, so services never see the losers.
	proceed = 1
)

// keepAlive probes as often as the kernel allows. The probes wake no process.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 2}

// conn is a connection whose peer has proved a key.
type conn struct {
	*tls.Conn
	mux  *Mux
	peer string
	key  keys.Key
}

// Close never blocks: it leaves out TLS's closing alert, which can wait for
// seconds on a full buffer. The peer reads io.EOF after all that was written.
func (c *conn) Close() error {
	c.mux.forget(c)
	return c.NetConn().Close()
}

func (c *conn) sendProceed() error {
	_, err := c.Write([]byte{proceed})
	return err
}

func (c *conn) awaitProceed() error {
	var b [1]byte
	if _, err := io.ReadFull(c, b[:]); err != nil {
		return err
	}
	if b[0] != proceed {
		return fmt.Errorf("unexpected greeting %#x", b[0])
	}
	return nil
}

// Peer returns the name of the member at the other end of a connection that
// came from Dial or from a Listener, and "" for any other connection.
func Peer(c net.Conn) string {
	if own, ok := c.(*conn); ok {
		return own.peer
	}
	return ""
}

// discard closes something that is being given up, where a failure to close
// changes nothing.
func discard(c io.Closer) { _ = c.Close() }
