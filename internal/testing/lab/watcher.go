package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// watcherBuffer holds thousands of events, for a watcher that is kept off the processor for seconds.
const watcherBuffer = 4 << 20

// A watcher that reads in batches does so every batchPeriod, and has room for batchBuffer bytes.
const batchPeriod, batchBuffer = 100 * time.Millisecond, 128 << 20

// Watcher follows who holds the virtual addresses. It hears the address events of all boxes on one
// netlink socket. The kernel queues each event before the change that caused it returns, so they arrive
// in the order in which they happened, and no overlap is missed or made up. The one exception is the gain
// of an IPv6 address, which is reported when the box begins to answer for it.
type Watcher struct {
	home    *Namespace
	virtual map[netip.Addr]bool
	file    *os.File
	raw     syscall.RawConn
	paused  atomic.Bool

	mu     sync.Mutex
	boxes  map[int]string // by namespace id
	held   map[holding]bool
	moves  []Move
	buffer []byte
	err    error
}

func newWatcher(home *Namespace, virtual []netip.Prefix, batches bool) (*Watcher, error) {
	w := &Watcher{home: home, virtual: map[netip.Addr]bool{}, boxes: map[int]string{}, held: map[holding]bool{}, buffer: make([]byte, os.Getpagesize())}
	for _, prefix := range virtual {
		w.virtual[prefix.Addr()] = true
	}
	fd, err := home.socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watch addresses: %w", err)
	}
	room, read := watcherBuffer, w.readAtOnce
	if batches {
		// Go's poller leaves a blocking socket alone, so that no event wakes a thread.
		room, read, err = batchBuffer, w.readInBatches, unix.SetNonblock(fd, false)
	}
	w.file = os.NewFile(uintptr(fd), "address events")
	var rawErr error
	w.raw, rawErr = w.file.SyscallConn()
	err = errors.Join(err, rawErr, growReceiveBuffer(fd, room),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, 1),
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR}))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("watch addresses: %w", err), w.close())
	}
	go read()
	return w, nil
}

func (w *Watcher) readAtOnce() {
	// Read returns only once the socket is closed, which Record reports.
	_ = w.raw.Read(func(fd uintptr) bool {
		w.drain(fd)
		return false
	})
}

func (w *Watcher) readInBatches() {
	for w.paused.Load() || w.raw.Control(w.drain) == nil {
		time.Sleep(batchPeriod)
	}
}

// Pause keeps a watcher that reads in batches off the processor until resume is called. The events wait in
// the kernel, and Record still reads them.
func (w *Watcher) Pause() (resume func()) {
	w.paused.Store(true)
	return func() { w.paused.Store(false) }
}

// Forget shortens the record to the gains of the addresses that are held now.
func (w *Watcher) Forget() error {
	err := w.raw.Control(w.drain)
	w.mu.Lock()
	defer w.mu.Unlock()
	held := Record{Moves: w.moves}.held()
	w.moves = nil
	for _, h := range held {
		w.moves = append(w.moves, Move{At: time.Now(), Box: h.box, Address: h.address, Gained: true})
	}
	return err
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
	for _, address := range slices.SortedFunc(maps.Keys(w.virtual), netip.Addr.Compare) {
		w.set(holding{box.Name, address}, false)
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
		n, controlLength, _, _, err := unix.Recvmsg(int(fd), w.buffer, control, unix.MSG_DONTWAIT)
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
			if attribute.Attr.Type == unix.IFA_ADDRESS && w.virtual[address] && box != "" {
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
	if held := record.held(); len(held) != len(l.Watcher.virtual) || slices.ContainsFunc(held, func(h holding) bool { return h.box != box.Name }) {
		const shown = 8
		return fmt.Errorf("%d addresses are held: %v", len(held), held[:min(len(held), shown)])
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
