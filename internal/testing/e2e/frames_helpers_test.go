package e2e

import (
	"context"
	"encoding/binary"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mdlayher/socket"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// A frame is what a box has sent to the switch.
type frame struct {
	at    time.Time // by the kernel's stamp, so a slow reader bunches nothing
	bytes []byte
}

func (f frame) from(mac net.HardwareAddr) bool { return slices.Equal(f.bytes[6:12], mac) }
func (f frame) isARP() bool                    { return binary.BigEndian.Uint16(f.bytes[12:]) == unix.ETH_P_ARP }

// arpSender returns the IP address that an ARP packet pairs with its sender's MAC.
func (f frame) arpSender() string { return net.IP(f.bytes[28:32]).String() }

// tap records what a box sends on its Service cable. The result returns those
// frames so far that pass a test.
func (s *scene) tap(box *lab.Box) func(wanted func(frame) bool) []frame {
	s.t.Helper()
	port, err := s.Switch.Link(box.Name + "." + lab.Service)
	s.must(err)
	var conn *socket.Conn
	s.must(s.Switch.Do(func() (err error) {
		conn, err = socket.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0, "tap", nil)
		return err
	}))
	s.must(conn.SetsockoptInt(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1))
	everything := binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, unix.ETH_P_ALL))
	s.must(conn.Bind(&unix.SockaddrLinklayer{Protocol: everything, Ifindex: port.Attrs().Index}))
	var mu sync.Mutex
	var frames []frame
	var reading sync.WaitGroup
	reading.Go(func() {
		for {
			bytes, control := make([]byte, 128), make([]byte, 64)
			_, _, _, from, err := conn.Recvmsg(context.Background(), bytes, control, 0)
			if err != nil {
				return
			}
			if sender, ok := from.(*unix.SockaddrLinklayer); ok && sender.Pkttype != unix.PACKET_OUTGOING {
				stamp := control[unix.CmsgLen(0):]
				at := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
				mu.Lock()
				frames = append(frames, frame{at, bytes})
				mu.Unlock()
			}
		}
	})
	s.t.Cleanup(func() {
		s.must(conn.Close())
		reading.Wait()
	})
	return func(wanted func(frame) bool) []frame {
		mu.Lock()
		defer mu.Unlock()
		return slices.DeleteFunc(slices.Clone(frames), func(f frame) bool { return !wanted(f) })
	}
}
