import { describeBrokerContract } from './contract.js';

describeBrokerContract('memory', {
  url: 'memory://',
  capabilities: { results: true, idempotency: true, history: true },
});
