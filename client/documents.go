package client

// MaxDocumentSize is the size of the largest document, in bytes.
const MaxDocumentSize = 1 << 20

// Document describes a stored document.
type Document struct {
	Key  string `json:"key"`
	Size int64  `json:"size"`
	// Version is that of the write that stored it.
	Version Version `json:"version"`
}

// Receipt acknowledges a write.
type Receipt struct {
	Version Version `json:"version"`
	// Copies counts the members that have it on disk, the active included.
	// A write with one copy is lost with that box.
	Copies int `json:"copies"`
}

// DataChangeKind is what a [DataChange] reports.
type DataChangeKind string

// The kinds of change. DataSync means that any document may have changed, so
// the watcher should read what it needs again. It begins every watch, and
// stands in for changes that a slow watcher missed or that came as a snapshot.
const (
	DataSync   DataChangeKind = "sync"
	DataPut    DataChangeKind = "put"
	DataDelete DataChangeKind = "delete"
)

// DataChange is one step of a watch.
type DataChange struct {
	Kind DataChangeKind `json:"kind"`
	// Key is empty for DataSync.
	Key     string  `json:"key,omitempty"`
	Version Version `json:"version"`
}
