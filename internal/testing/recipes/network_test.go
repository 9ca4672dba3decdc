package recipes

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// ip runs ip(8) on a box, and returns what it printed.
func ip(t *testing.T, box *lab.Box, args string) string {
	t.Helper()
	out, err := box.Command(lab.Tool(t, "ip"), strings.Fields(args)...).CombinedOutput()
	if err != nil {
		t.Fatalf("ip %s on %s: %v: %s", args, box, err, out)
	}
	return string(out)
}

func listen(t *testing.T, box *lab.Box, address string) (listener net.Listener) {
	t.Helper()
	lab.Must(t, box.Do(func() (err error) {
		listener, err = net.Listen("tcp4", address)
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func dial(box *lab.Box, address string) (conn net.Conn, err error) {
	err = box.Do(func() error {
		conn, err = net.DialTimeout("tcp4", address, time.Second)
		return err
	})
	return conn, err
}

// carry sends a text from one end of a connection to the other.
func carry(from, to net.Conn, text string) error {
	if err := to.SetReadDeadline(time.Now().Add(lab.Patience)); err != nil {
		return err
	}
	if _, err := fmt.Fprintln(from, text); err != nil {
		return err
	}
	got, err := bufio.NewReader(to).ReadString('\n')
	if err == nil && got != text+"\n" {
		return fmt.Errorf("%d bytes were sent, and %d others arrived", len(text)+1, len(got))
	}
	return err
}
