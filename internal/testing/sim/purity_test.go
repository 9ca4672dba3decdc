package sim

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// TestDecidingCodeIsPure keeps out of the simulated packages all that a seed
// cannot replay: clocks, chance, goroutines and I/O.
func TestDecidingCodeIsPure(t *testing.T) {
	imports := []string{"cmp", "encoding/binary", "errors", "fmt", "hash/crc32", "hash/fnv", "maps", "net/netip", "slices", "strconv", "strings", "time",
		"github.com/regent/regent/damping", "github.com/regent/regent/veto", "github.com/regent/regent/election"}
	impure := []string{"time.Now", "time.Since", "time.Until", "time.Sleep", "time.After", "time.Tick", "time.New", "fmt.Print", "fmt.Scan"}
	for _, pkg := range []string{"damping", "veto", "election", "internal/driver", "internal/role/recovery"} {
		paths, _ := filepath.Glob(filepath.Join("..", "..", "..", pkg, "*.go"))
		if len(paths) == 0 {
			t.Fatalf("package %s has moved", pkg)
		}
		for _, path := range slices.DeleteFunc(paths, func(p string) bool { return strings.HasSuffix(p, "_test.go") }) {
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
			if err != nil {
				t.Fatal(err)
			}
			for node := range ast.Preorder(file) {
				switch n := node.(type) {
				case *ast.GoStmt, *ast.ChanType:
					t.Errorf("%s is concurrent", path)
				case *ast.ImportSpec:
					if !slices.Contains(imports, strings.Trim(n.Path.Value, `"`)) {
						t.Errorf("%s imports %s", path, n.Path.Value)
					}
				case *ast.SelectorExpr:
					from, _ := n.X.(*ast.Ident)
					if name := from.String() + "." + n.Sel.Name; slices.ContainsFunc(impure, func(p string) bool { return strings.HasPrefix(name, p) }) {
						t.Errorf("%s uses %s", path, name)
					}
				}
			}
		}
	}
}
