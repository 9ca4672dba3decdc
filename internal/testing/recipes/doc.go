// Package recipes runs the files that docs/recipes.md prints, with the real
// daemons, on boxes of a lab. It has only tests.
package recipes
