package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// watcherBuffer holds thousands of events, for a watcher that is kept off the processor for seconds.
const watcherBuffer = 4 << 20

// Watcher follows who holds the virtual addresses. It hears the address events of all boxes on one
// netlink socket. The kernel queues each event before the change that caused it returns, so they arrive
// in the order in which they happened, and no overlap is missed or made up. The one exception is the gain
// of an IPv6 address, which is reported when the box begins to answer for it.
type Watcher struct {
	home    *Namespace
	virtual []netip.Prefix
	file    *os.File
	raw     syscall.RawConn

	mu     sync.Mutex
	boxes  map[int]string // by namespace id
	held   map[holding]bool
	moves  []Move
	buffer []byte
	err    error
}

func newWatcher(home *Namespace, virtual []netip.Prefix) (*Watcher, error) {
	w := &Watcher{home: home, virtual: virtual, boxes: map[int]string{}, held: map[holding]bool{}, buffer: make([]byte, os.Getpagesize())}
	fd, err := home.socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watch addresses: %w", err)
	}
	w.file = os.NewFile(uintptr(fd), "address events")
	w.raw, err = w.file.SyscallConn()
	err = errors.Join(err, growReceiveBuffer(fd, watcherBuffer),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, 1),
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR}))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("watch addresses: %w", err), w.close())
	}
	go func() {
		// Read returns only once the socket is closed, which Record reports.
		_ = w.raw.Read(func(fd uintptr) bool {
			w.drain(fd)
			return false
		})
	}()
	return w, nil
}

// follow gives the box's namespace an id, without which its events would not be delivered.
func (w *Watcher) follow(box *Box) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.boxes[box.number] = box.Name
	return w.home.handle.SetNetNsIdByFd(box.FD(), box.number)
}

// writeOff records that the box holds nothing from now on, and ignores it while tearDown makes that true.
// However slow the lab is at that, a quick successor is not taken for a second holder.
func (w *Watcher) writeOff(box *Box, tearDown func() error) error {
	before := w.raw.Control(w.drain)
	w.mu.Lock()
	delete(w.boxes, box.number)
	for _, prefix := range w.virtual {
		w.set(holding{box.Name, prefix.Addr()}, false)
	}
	w.mu.Unlock()
	err := errors.Join(before, tearDown(), w.raw.Control(w.drain))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.boxes[box.number] = box.Name
	return err
}

func (w *Watcher) set(h holding, gained bool) {
	if w.held[h] != gained {
		w.held[h] = gained
		w.moves = append(w.moves, Move{At: time.Now(), Box: h.box, Address: h.address, Gained: gained})
	}
}

func (w *Watcher) close() error { return w.file.Close() }

// Record returns every move so far, up to the moment of the call. It fails if an event was lost.
func (w *Watcher) Record() (Record, error) {
	err := w.raw.Control(w.drain)
	w.mu.Lock()
	defer w.mu.Unlock()
	return Record{Moves: slices.Clone(w.moves), Taken: time.Now()}, errors.Join(err, w.err)
}

func (w *Watcher) drain(fd uintptr) {
	w.mu.Lock()
	defer w.mu.Unlock()
	control := make([]byte, unix.CmsgSpace(4))
	for w.err == nil {
		n, controlLength, _, _, err := unix.Recvmsg(int(fd), w.buffer, control, 0)
		if errors.Is(err, unix.EAGAIN) {
			return
		}
		if err == nil && controlLength > 0 { // The switch's own events carry no id.
			err = w.note(w.boxes[int(binary.NativeEndian.Uint32(control[unix.CmsgLen(0):]))], w.buffer[:n])
		}
		if err != nil {
			w.err = fmt.Errorf("the watcher lost address events: %w", err)
		}
	}
}

func (w *Watcher) note(box string, packet []byte) error {
	messages, err := syscall.ParseNetlinkMessage(packet)
	if err != nil {
		return err
	}
	for _, message := range messages {
		attributes, err := syscall.ParseNetlinkRouteAttr(&message)
		if err != nil {
			return err
		}
		gained := message.Header.Type == unix.RTM_NEWADDR
		for _, attribute := range attributes {
			address, _ := netip.AddrFromSlice(attribute.Value)
			watched := slices.ContainsFunc(w.virtual, func(p netip.Prefix) bool { return p.Addr() == address })
			if attribute.Attr.Type == unix.IFA_ADDRESS && watched && box != "" {
				w.set(holding{box, address}, gained)
			}
		}
	}
	return nil
}

// Holders returns the names of the boxes that hold any virtual address now, sorted.
func (l *Lab) Holders() ([]string, error) {
	record, err := l.Watcher.Record()
	return record.Holders(), err
}

// HeldBy returns an error unless the box holds every virtual address now, and no other box holds any.
func (l *Lab) HeldBy(box *Box) error {
	record, err := l.Watcher.Record()
	if err != nil {
		return err
	}
	if holders := record.Holders(); !slices.Equal(holders, []string{box.Name}) || len(record.held()) != len(l.Watcher.virtual) {
		return fmt.Errorf("the addresses held are %v", record.held())
	}
	return nil
}

// WaitHolder waits until [Lab.HeldBy] agrees.
func (l *Lab) WaitHolder(box *Box) error {
	return Wait(box.Name+" alone to hold the virtual addresses", func() error { return l.HeldBy(box) })
}

// NeverTwoHolders returns an error if two boxes have ever held the same virtual address at once.
func (l *Lab) NeverTwoHolders() error {
	record, err := l.Watcher.Record()
	if overlaps := record.Overlaps(time.Time{}); err == nil && len(overlaps) > 0 {
		return fmt.Errorf("two boxes held a virtual address at once: %+v", overlaps)
	}
	return err
}
