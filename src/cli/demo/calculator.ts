// The demo's service that listens on a broker and not on a port.
import { createBrokerService } from '../../brokers/service/service.js';
import type { BrokerService } from '../../brokers/service/types.js';

export const BROKER_URL = 'memory://demo';

export async function startCalculator(): Promise<BrokerService> {
  const calc = await createBrokerService({ name: 'calc', url: BROKER_URL });
  await calc.handle('sum', (numbers) => {
    if (!Array.isArray(numbers) || !numbers.every((number) => typeof number === 'number')) {
      throw Object.assign(new Error('Send a list of numbers, such as [1,2]'), { status: 400 });
    }
    return { sum: numbers.reduce((sum, number) => sum + number, 0) };
  });
  return calc;
}
