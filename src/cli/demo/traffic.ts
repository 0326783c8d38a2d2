// The demo's clients. They use real connections, so their count of failures is what a user would have seen.
import { Agent, get } from 'node:http';

const INTERVAL = 50;
const MAX_IN_FLIGHT = 100;

export class Traffic {
  answered = 0;
  failed = 0;

  private inFlight = 0;
  private readonly agent = new Agent({ keepAlive: true });
  private readonly timer = setInterval(() => this.tick(), INTERVAL);

  constructor(private readonly url: string) {}

  stop(): void {
    clearInterval(this.timer);
    this.agent.destroy();
  }

  private tick(): void {
    const pick = (count: number): number => 1 + Math.floor(Math.random() * count);
    this.request(`/orders/${pick(1000)}`);
    if (Math.random() < 0.5) this.request(`/catalog/${pick(8)}`);
  }

  private request(path: string): void {
    if (this.inFlight >= MAX_IN_FLIGHT) return;
    this.inFlight++;
    let ok = false;
    get(this.url + path, { agent: this.agent }, (res) => {
      ok = res.statusCode === 200;
      res.resume();
    })
      .on('error', () => (ok = false))
      .on('close', () => {
        this.inFlight--;
        if (ok) this.answered++;
        else this.failed++;
      });
  }
}
