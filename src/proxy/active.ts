// The requests under way, as a linked list. A Set that changes this often keeps its old tables chained together,
// which carries every request into the old generation and makes garbage collections ten times as long.

export interface Active {
  previous: Active | undefined;
  next: Active | undefined;
  /** Ends it cleanly if it would never end by itself. */
  drain(): void;
  /** Ends it now, because the time to drain is up. */
  cut(): void;
}

export class ActiveList {
  size = 0;
  private first: Active | undefined = undefined;

  add(request: Active): void {
    request.next = this.first;
    if (this.first) this.first.previous = request;
    this.first = request;
    this.size++;
  }

  delete(request: Active): void {
    const { previous, next } = request;
    if (!previous && this.first !== request) return;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    request.previous = request.next = undefined;
    this.size--;
  }

  /** Oldest first. */
  toArray(): Active[] {
    const all = [];
    for (let request = this.first; request; request = request.next) all.push(request);
    return all.reverse();
  }
}
