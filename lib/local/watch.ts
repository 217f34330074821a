import { type FSWatcher, readdirSync, statSync, watch } from 'node:fs';
import { join } from 'node:path';

const skippedNames = /^(\..*|node_modules|cdk\.out|dist|coverage)$/;
const sourceFiles = /\.([cm]?[jt]sx?|json|avsc|proto)$/;
const quietMs = 150;

/**
 * Calls `onChange` shortly after source files under `root` were saved, added or removed. Returns the stop function.
 * Each directory has its own watcher, since a recursive one would also walk node_modules.
 */
export function watchSources(root: string, onChange: () => void): () => void {
  const watchers = new Map<string, FSWatcher>();
  let timer: NodeJS.Timeout | undefined;

  function changed(directory: string, name: string): void {
    if (skippedNames.test(name)) return;
    const path = join(directory, name);
    const wasWatched = forget(path);
    if (!add(path) && !wasWatched && !sourceFiles.test(name)) return;
    clearTimeout(timer);
    timer = setTimeout(onChange, quietMs);
  }

  function add(directory: string): boolean {
    try {
      if (!statSync(directory).isDirectory()) return false;
      const watcher = watch(directory, (_, name) => name && changed(directory, name));
      watchers.get(directory)?.close();
      watchers.set(
        directory,
        watcher.on('error', () => forget(directory)),
      );
      for (const entry of readdirSync(directory, { withFileTypes: true })) {
        if (entry.isDirectory() && !skippedNames.test(entry.name)) add(join(directory, entry.name));
      }
      return true;
    } catch (error) {
      // Editors make and remove files all the time. Only the project itself must be watchable.
      if (directory === root) throw error;
      return false;
    }
  }

  function forget(directory: string): boolean {
    watchers.get(directory)?.close();
    return watchers.delete(directory);
  }

  add(root);
  return () => {
    clearTimeout(timer);
    for (const directory of watchers.keys()) forget(directory);
  };
}
