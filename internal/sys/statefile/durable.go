package statefile

import (
	"errors"
	"os"
	"path/filepath"
)

// Replace gives a file new content that outlasts a power cut, whole or not at
// all. After an error the file may have either content.
func Replace(path string, content []byte) error {
	draft := path + ".new"
	if err := WriteSynced(draft, content); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	return SyncDirectory(filepath.Dir(path))
}

// WriteSynced writes a file that only its owner may read, and waits for the
// disk. A file that it could not finish is removed.
func WriteSynced(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// SyncDirectory makes the names in a directory outlast a power cut. Syncing a
// new or renamed file does not do that.
func SyncDirectory(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
