package documents

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"

	"golang.org/x/sys/unix"
)

// slackBytes of superseded records are tolerated beyond the size of the live ones, so that a
// small store is not rewritten every few writes.
const slackBytes = 4 << 20

// Put stores a value in this store alone.
func (s *Store) Put(epoch uint64, key string, value []byte) (Version, error) {
	return s.edit(epoch, Edit{Key: key, Value: value})
}

// Delete removes a document from this store alone.
func (s *Store) Delete(epoch uint64, key string) (Version, error) {
	return s.edit(epoch, Edit{Key: key, Delete: true})
}

func (s *Store) edit(epoch uint64, edit Edit) (Version, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	change, err := s.prepare(epoch, edit)
	if err == nil {
		err = s.apply(change, nil)
	}
	if err != nil {
		return Version{}, err
	}
	return change.Next.Version(), nil
}

// Prepare checks an edit against the limits and gives it the next place in history. Nothing is
// stored until the change is applied, and it need never be.
func (s *Store) Prepare(epoch uint64, edit Edit) (Change, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.prepare(epoch, edit)
}

func (s *Store) prepare(epoch uint64, edit Edit) (Change, error) {
	if err := edit.Check(); err != nil {
		return Change{}, err
	}
	if err := s.index.admit(edit); err != nil {
		return Change{}, err
	}
	prev := s.index.history.Head
	next := Position{Epoch: max(epoch, prev.Epoch), Seq: prev.Seq + 1, Line: prev.Line}
	// Only the author of the head may continue its line, and only once: a change that was
	// prepared and not applied here may still have been applied elsewhere.
	if prev != s.prepared || prev.Seq == 0 {
		next.Line = rand.Uint64() | 1
	}
	next.Sum = s.index.sumAfter(map[string]entry{edit.Key: edit.entry(next.Version())})
	s.prepared = next
	return Change{edit, prev, next}, nil
}

// Apply makes a change durable with one sync. If written is not nil, it is called once the file
// has taken the bytes and before the sync, so that the caller can start other copies meanwhile;
// it must not wait. After an error the store is as it was.
func (s *Store) Apply(change Change, written func()) error {
	if err := change.Edit.Check(); err != nil {
		return err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.apply(change, written)
}

func (s *Store) apply(change Change, written func()) error {
	if change.Prev != s.index.history.Head || change.Next.Seq != change.Prev.Seq+1 {
		return ErrMismatch
	}
	edit := change.Edit
	pending := newAppendix()
	if err := pending.add(edit.entry(change.Next.Version()).record(edit.Key), edit.Value); err != nil {
		return err
	}
	return s.commit(pending, change.Next, written)
}

// Reserve sets disk space aside for a change that cannot be refused later.
func (s *Store) Reserve(change Change) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.makeWritable(); err != nil {
		return err
	}
	need := int64(len(change.Edit.Value) + len(change.Edit.Key) + 2*entryOverhead)
	err := unix.Fallocate(int(s.file.Fd()), unix.FALLOC_FL_KEEP_SIZE, s.size, need)
	s.restamp()
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil
	}
	return s.diskError(err)
}

// pendingBatch is a batch on its way to the end of the file. Its offsets are relative.
type pendingBatch struct {
	batch
	buffer bytes.Buffer
	writer recordWriter
}

func newAppendix() *pendingBatch {
	a := &pendingBatch{batch: batch{entries: map[string]entry{}}}
	a.writer.to = &a.buffer
	return a
}

func (a *pendingBatch) add(rec record, value []byte) error { return a.write(&a.writer, rec, value) }

// write sends a record to w and notes it in the batch.
func (b *batch) write(w *recordWriter, rec record, value []byte) error {
	if rec.Kind != kindPut {
		value = nil
	}
	at, err := w.write(rec, value)
	switch rec.Kind {
	case kindBegin:
		b.begin = rec.Begin
	case kindCommit:
		b.head = *rec.Commit
	default:
		b.entries[rec.Key] = entryOf(rec, at)
	}
	return err
}

// commit closes the batch at head, appends it and syncs.
func (s *Store) commit(a *pendingBatch, head Position, written func()) error {
	if err := a.add(record{Kind: kindCommit, Commit: &head}, nil); err != nil {
		return err
	}
	if !s.index.accepts(a.batch) {
		return ErrMismatch
	}
	if err := s.makeWritable(); err != nil {
		return err
	}
	if _, err := s.file.WriteAt(a.buffer.Bytes(), s.size); err != nil {
		s.cutBack()
		return s.diskError(err)
	}
	s.restamp()
	if written != nil {
		written()
	}
	if err := unix.Fdatasync(int(s.file.Fd())); err != nil {
		s.cutBack()
		s.needsRewrite = true // the kernel may have dropped pages that it failed to write
		return s.diskError(err)
	}
	s.reading.Lock()
	for key, e := range a.entries {
		e.offset += s.size
		a.entries[key] = e
	}
	s.index.apply(a.batch)
	s.reading.Unlock()
	s.size += int64(a.buffer.Len())
	s.publish()
	return nil
}

// makeWritable sees to it that the file exists, is ours, and is not mostly superseded records.
func (s *Store) makeWritable() error {
	if s.closed {
		return fs.ErrClosed
	}
	if err := s.checkStamp(); err != nil {
		return err
	}
	if s.file == nil {
		return s.rewrite()
	}
	if s.size > 2*s.index.neededSize+slackBytes {
		// Without room for a second copy there may still be room to append.
		if err := s.rewrite(); err != nil && s.needsRewrite {
			return err
		}
	}
	return nil
}

// cutBack removes what follows the last commit.
func (s *Store) cutBack() {
	if s.file.Truncate(s.size) != nil || s.file.Sync() != nil {
		s.needsRewrite = true
	}
	s.restamp()
}

func (s *Store) diskError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT), errors.Is(err, unix.EFBIG):
		return fmt.Errorf("%w: no room in %s, and the stored documents are unchanged; free some space and try again", ErrDiskFull, s.dir)
	}
	return fmt.Errorf("write the documents in %s: %w", s.dir, err)
}
